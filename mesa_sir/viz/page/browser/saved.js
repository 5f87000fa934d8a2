// Plays the run that recording.py has written into saved.html, which has no Vue and no server.

const PACES = [2, 5, 10, 30, 100]; // pictures in a second
const find = (selector) => document.querySelector(selector);

// Text among the children stays text.
function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function swatch(style, className = "") {
  const made = element("i", className);
  Object.assign(made.style, style);
  return made;
}

// One lattice, map or network, with its title and legend.
class SavedPicture {
  constructor(ground) {
    const canvas = element("canvas", "");
    canvas.setAttribute("role", "img");
    this.ground = ground;
    this.title = element("figcaption", "sir-title");
    this.legend = element("div", "sir-legend");
    this.view = new LatticeCanvas(canvas, (theme) => this.describe(theme));
    const paper = element("div", "sir-paper", canvas);
    find(".sir-curves").before(element("figure", "sir-lattice sir-drawn", this.title, paper, this.legend));
  }

  describe(theme) {
    const { title, alt, legend } = this.view.picture;
    const parts = legend.title ? [[legend.title + ":"]] : [];
    if (legend.ends) {
      const background = "linear-gradient(to right, " + legend.scale.join(", ") + ")";
      parts.push([legend.ends[0], swatch({ background }, "sir-scale"), legend.ends[1]]);
    }
    for (const [name, colour] of legend.entries) parts.push([swatch({ background: legible(colour, theme) }), name]);
    this.legend.replaceChildren(...parts.map((part) => element("span", "", ...part)));
    this.title.textContent = title;
    this.view.canvas.setAttribute("aria-label", alt);
  }
}

class SavedRun {
  constructor(run) {
    this.run = run;
    this.slider = find(".sir-scrub input");
    this.slider.max = run.moments.length - 1;
    this.pictures = run.grounds.map((ground) => ground && new SavedPicture(ground));
    find(".sir").classList.toggle("sir-two-maps", this.pictures.filter(Boolean).length > 1);
    document.title = find("h1").textContent = run.title;
    find(".sir-plot figcaption").textContent = [run.curves.baseline, run.curves.distance].join(" ");
    find("footer").append(...run.notes.map((note) => element("p", "sir-note", note)));
    const stride = run.moments.length > 1 ? run.moments[1].step - run.moments[0].step : 1;
    find("#pace").append(...PACES.map((pace) => new Option(pace * stride + " steps/s", pace)));
    find("#pace").value = run.pace;

    find("#reset").onclick = () => this.stopAt(0);
    find("#step").onclick = () => this.stopAt(this.place + 1);
    find("#play").onclick = () => (this.timer ? this.stopAt(this.place) : this.play());
    this.slider.oninput = () => this.stopAt(this.place);
    watchCanvas(find(".sir-plot canvas"), () => this.show(this.place));
    this.show(0);
  }

  // Among the moments.
  get place() {
    return Number(this.slider.value);
  }

  get isAtTheEnd() {
    return this.place === this.run.moments.length - 1;
  }

  play() {
    find("#play").textContent = "Pause";
    this.show(this.isAtTheEnd ? 0 : this.place + 1);
    if (this.isAtTheEnd) this.stopAt(this.place);
    else this.timer = setTimeout(() => this.play(), 1000 / find("#pace").value);
  }

  stopAt(place) {
    clearTimeout(this.timer);
    this.timer = null;
    find("#play").textContent = "Play";
    this.show(place);
  }

  show(place) {
    this.slider.value = place;
    const moment = this.run.moments[this.place];
    this.pictures.forEach((picture, side) => {
      if (picture) picture.view.show(picture.ground, JSON.parse(moment.pictures[side]));
    });
    const facts = Object.entries(moment.facts).map(([key, [label, value, note]]) => {
      const parts = [element("dt", "", label), element("dd", "", value), element("dd", "sir-note", note)];
      return element("div", "sir-fact-" + key, ...parts);
    });
    find(".sir-facts").replaceChildren(...facts);
    find(".sir-step").textContent = moment.step;
    find("#groups").replaceChildren(...moment.groups.map((line) => element("p", "sir-group", line)));

    const canvas = find(".sir-plot canvas");
    const entries = legendOf(this.run.curves, themeAt(canvas));
    const keys = entries.map(({ name, style }) => element("span", "", swatch(style), name));
    find(".sir-plot .sir-legend").replaceChildren(...keys);
    new Plot(canvas, this.run.curves, moment, this.run.rows).draw();
  }
}

const packed = new Blob([bytesOf(find("#run").textContent)]).stream();
new Response(packed.pipeThrough(new DecompressionStream("gzip"))).json().then((run) => new SavedRun(run));
