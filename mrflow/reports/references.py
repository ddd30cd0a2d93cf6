"""The works that reports cite, under the keys that `mrflow.stages` uses."""
# ruff: noqa: E501

from typing import NamedTuple


class Reference(NamedTuple):
    """A work as it is cited in the text, and as it is listed."""

    citation: str
    entry: str


# fmt: off
REFERENCES = {
    "Antonelli 2025": Reference("Antonelli et al., 2025", "Antonelli L, De Simone V, Viola M (2025). A three-step framework for noisy image segmentation in brain MRI."),
    "Avants 2008": Reference("Avants et al., 2008", "Avants BB, Epstein CL, Grossman M, Gee JC (2008). Symmetric diffeomorphic image registration with cross-correlation. Medical Image Analysis 12, 26-41."),
    "Azzouz 2021": Reference("Azzouz and Mazouzi, 2021", "Azzouz D, Mazouzi S (2021). A hyper-surface-based modeling and correction of bias field in MR images."),
    "Buades 2005": Reference("Buades et al., 2005", "Buades A, Coll B, Morel JM (2005). A non-local algorithm for image denoising. IEEE Conference on Computer Vision and Pattern Recognition 2, 60-65."),
    "Buades 2010": Reference("Buades et al., 2010", "Buades A, Le TM, Morel JM, Vese LA (2010). Fast cartoon + texture image filters. IEEE Transactions on Image Processing 19(8), 1978-1986."),
    "Billot 2023": Reference("Billot et al., 2023", "Billot B, Greve DN, Puonti O, et al. (2023). SynthSeg: Segmentation of brain MRI scans of any contrast and resolution without retraining. Medical Image Analysis 86, 102789."),
    "Coupe 2010": Reference("Coupé et al., 2010", "Coupé P, Manjón JV, Gedamu E, Arnold D, Robles M, Collins DL (2010). Robust Rician noise estimation for MR images. Medical Image Analysis 14(4), 483-493."),
    "Esteban 2017": Reference("Esteban et al., 2017", "Esteban O, Birman D, Schaer M, Koyejo OO, Poldrack RA, Gorgolewski KJ (2017). MRIQC: Advancing the automatic prediction of image quality in MRI from unseen sites. PLoS ONE 12(9), e0184661."),
    "Fisch 2024": Reference("Fisch et al., 2024", "Fisch L, Zumdick S, Barkhau C, et al. (2024). deepbet: Fast brain extraction of T1-weighted MRI using convolutional neural networks. Computers in Biology and Medicine 179, 108845."),
    "Fonov 2011": Reference("Fonov et al., 2011", "Fonov V, Evans AC, Botteron K, Almli CR, McKinstry RC, Collins DL (2011). Unbiased average age-appropriate atlases for pediatric studies. NeuroImage 54(1), 313-327."),
    "Gorgolewski 2011": Reference("Gorgolewski et al., 2011", "Gorgolewski K, Burns CD, Madison C, et al. (2011). Nipype: a flexible, lightweight and extensible neuroimaging data processing framework in Python. Frontiers in Neuroinformatics 5, 13."),
    "Keeling 2010": Reference("Keeling et al., 2010", "Keeling SL, Hintermüller M, Knoll F, Kraft D, Laurain A (2010). A total variation based approach to correcting surface coil magnetic resonance images. SFB-Report 2010-016, University of Graz."),
    "Li 2014": Reference("Li et al., 2014", "Li C, Gore JC, Davatzikos C (2014). Multiplicative intrinsic component optimization (MICO) for MRI bias field estimation and tissue segmentation. Magnetic Resonance Imaging 32(7), 913-923."),
    "Marques 2010": Reference("Marques et al., 2010", "Marques JP, Kober T, Krueger G, van der Zwaag W, Van de Moortele PF, Gruetter R (2010). MP2RAGE, a self bias-field corrected sequence for improved segmentation and T1-mapping at high field. NeuroImage 49, 1271-1281."),
    "Moreno 2014": Reference("Moreno et al., 2014", "Moreno JC, Prasath VBS, Proença H, Palaniappan K (2014). Fast and globally convex multiphase active contours for brain MRI segmentation. Computer Vision and Image Understanding."),
    "Osadebey 2014": Reference("Osadebey et al., 2014", "Osadebey M, Bouguila N, Arnold D (2014). Optimal selection of regularization parameter in total variation method for reducing noise in magnetic resonance images of the brain. Biomedical Engineering Letters 4, 80-92."),
    "Rudin 1992": Reference("Rudin et al., 1992", "Rudin LI, Osher S, Fatemi E (1992). Nonlinear total variation based noise removal algorithms. Physica D 60, 259-268."),
    "van der Walt 2014": Reference("van der Walt et al., 2014", "van der Walt S, Schönberger JL, Nunez-Iglesias J, et al. (2014). scikit-image: image processing in Python. PeerJ 2, e453."),
    "Rushmore 2022": Reference("Rushmore et al., 2022", "Rushmore RJ, Sunderland K, Carrington H, et al. (2022). Anatomically curated segmentation of human subcortical structures in high resolution magnetic resonance imaging: An open science approach. Frontiers in Neuroanatomy 16, 894606."),
    "Vercauteren 2009": Reference("Vercauteren et al., 2009", "Vercauteren T, Pennec X, Perchant A, Ayache N (2009). Diffeomorphic demons: efficient non-parametric image registration. NeuroImage 45, S61-S72."),
    "Wali 2023": Reference("Wali et al., 2023", "Wali S, Li C, Zhang L (2023). MRI bias field estimation and tissue segmentation using multiplicative intrinsic component optimization and its extensions. In Handbook of Mathematical Models and Algorithms in Computer Vision and Imaging, Springer, 1203-1234."),
}
# fmt: on
