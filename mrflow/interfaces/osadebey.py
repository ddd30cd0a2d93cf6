"""Noise estimators, and the denoising whose weight they set (Osadebey et al. 2014)."""

from mrflow.algorithms.denoise.nlm import denoise_nlm
from mrflow.algorithms.denoise.none import keep_noise
from mrflow.algorithms.denoise.tv import denoise_tv
from mrflow.algorithms.noise.background import estimate_noise_background
from mrflow.algorithms.noise.mrf import estimate_noise_mrf
from mrflow.algorithms.noise.wavelet import estimate_noise_wavelet
from mrflow.interfaces.stages import DenoiseInterface, NoiseInterface


class MRFNoise(NoiseInterface):
    """Estimate the noise level from the Markov random field clique energy."""

    algorithm = staticmethod(estimate_noise_mrf)


class WaveletNoise(NoiseInterface):
    """Estimate the noise level from the finest wavelet coefficients in the brain."""

    algorithm = staticmethod(estimate_noise_wavelet)


class BackgroundNoise(NoiseInterface):
    """Estimate the noise level from the air around the head."""

    algorithm = staticmethod(estimate_noise_background)


class TVDenoise(DenoiseInterface):
    """Denoise an image by total variation."""

    algorithm = staticmethod(denoise_tv)


class NLMDenoise(DenoiseInterface):
    """Denoise an image by non-local means."""

    algorithm = staticmethod(denoise_nlm)


class NoDenoise(DenoiseInterface):
    """Pass an image on with its noise."""

    algorithm = staticmethod(keep_noise)
