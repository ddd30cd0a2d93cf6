// A reviewer's ratings: those that --ratings gave the page, under those made in this browser.
class Ratings {
  static NONE = { rating: "", note: "" };
  static asText = ({ rating, note }) => `${rating}\t${note}`;

  constructor(given, checksums) {
    this.given = new Map(given.map(([name, [rating, note]]) => [name, { rating, note }]));
    // Local files share one store. The page's path and the image's checksum keep studies apart.
    this.keys = new Map(checksums.map(([name, sum]) => [name, `mrflow ${location.pathname} ${name} ${sum}`]));
    this.own = new Map();
    this.isStored = true;
    for (const name of this.keys.keys()) this.load(name);
  }

  get(name) {
    return this.own.get(name) ?? this.given.get(name) ?? Ratings.NONE;
  }

  set(name, changes) {
    const given = this.givenText(name);
    const mark = { saved: given, ...this.get(name), ...changes, given };
    this.own.set(name, mark);
    try {
      localStorage.setItem(this.keys.get(name), JSON.stringify(mark));
    } catch {
      this.isStored = false;
    }
  }

  load(name) {
    try {
      const mark = JSON.parse(localStorage.getItem(this.keys.get(name)));
      // A rating in the file that this browser has neither seen nor saved is the newer one.
      const isOutdated = this.given.has(name) && ![mark?.given, mark?.saved].includes(this.givenText(name));
      if (mark && !isOutdated) this.own.set(name, mark);
    } catch {
      this.isStored = false;
    }
  }

  givenText(name) {
    return Ratings.asText(this.given.get(name) ?? Ratings.NONE);
  }

  unsaved() {
    return [...this.own].filter(([, mark]) => mark.saved !== Ratings.asText(mark)).map(([name]) => name);
  }

  // Ratings of scans that are not on this page are kept, so that one file serves every contrast.
  save() {
    const cell = (text) => {
      // A spreadsheet would run such text as a formula.
      const safe = text.replace(/^(?='*[=+\-@])/, "'") || "n/a";
      return safe.includes('"') ? `"${safe.replaceAll('"', '""')}"` : safe;
    };
    const rows = [...new Set([...this.given.keys(), ...this.own.keys()])]
      .sort()
      .map((name) => [name, this.get(name).rating, this.get(name).note])
      .filter(([, rating, note]) => rating || note);
    const lines = [["bids_name", "rating", "note"], ...rows].map((row) => `${row.map(cell).join("\t")}\n`);
    const href = URL.createObjectURL(new Blob(lines, { type: "text/tab-separated-values" }));
    Object.assign(document.createElement("a"), { href, download: "ratings.tsv" }).click();
    for (const name of this.unsaved()) this.set(name, { saved: Ratings.asText(this.get(name)) });
  }
}
