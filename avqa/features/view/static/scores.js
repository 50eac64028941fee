// The PSNR of every pair and frame, as far as it is known, and the cards that show it.

const HISTORY = 20, DIP_DB = 4;
const NAMES = ["Coding", "Channel", "Total"];

export class Scores {
  constructor(element, trackSet) {
    this.trackSet = trackSet;
    this.pairs = trackSet.pairs.length;
    this.values = new Float64Array(trackSet.count * this.pairs).fill(NaN);
    this.colours = ["#56b4e9", "#35c59c", "#ff7f2a"].slice(3 - this.pairs);
    this.losses = new Set([...trackSet.losses ?? [], ...trackSet.tracks.flatMap((t) => t.missing)]);
    this.cards = trackSet.pairs.map((pair, index) => {
      const card = document.getElementById("card").content.firstElementChild.cloneNode(true);
      const [first, second] = pair.map((track) => trackSet.tracks[track].role);
      const name = trackSet.losses ? NAMES[index] : `${second} against ${first}`;
      card.querySelector(".name").textContent = `${name} \u00b7 PSNR Y`;
      card.id = `psnr-${pair.join("")}`;
      card.style.color = this.colours[index];
      element.append(card);
      return card;
    });
  }

  at(frame, pair = this.pairs - 1) { return this.values[frame * this.pairs + pair]; }

  async load(start, stop) {
    const answer = await fetch(`scores/${start}/${stop}`);
    this.values.set(new Float64Array(await answer.arrayBuffer()), start * this.pairs);
  }

  // The mean is that of the frames from `first` up to this one, however it was reached.
  show({ number, psnr }, first) {
    this.values.set(psnr, number * this.pairs);
    this.cards.forEach((card, pair) => {
      let sum = 0;
      for (let frame = first; frame <= number; frame++) sum += this.at(frame, pair);
      const mean = sum / (number - first + 1), recent = [];
      for (let frame = Math.max(first, number - HISTORY + 1); frame <= number; frame++) {
        if (!Number.isNaN(this.at(frame, pair))) recent.push(this.at(frame, pair));
      }
      const top = Math.max(...recent), span = Math.max(3, top - Math.min(...recent));
      const points = recent.map((value, k) => `${k + HISTORY - recent.length},${(top - value) / span}`);
      card.querySelector(".now").textContent = `${psnr[pair].toFixed(2)} dB`;
      card.querySelector(".mean").textContent = Number.isNaN(mean) ? "" : `mean ${mean.toFixed(2)}`;
      card.querySelector("polyline").setAttribute("points", points.join(" "));
    });
  }

  worst(first, last) {
    let worst = first;
    for (let frame = first; frame <= last; frame++) if (this.at(frame) < this.at(worst)) worst = frame;
    return worst;
  }

  // Without packets to go by, a sudden fall in quality counts too.
  isLoss(frame) {
    if (this.losses.has(frame)) return true;
    return !this.trackSet.losses && frame > 0 && this.at(frame - 1) - this.at(frame) >= DIP_DB;
  }
}
