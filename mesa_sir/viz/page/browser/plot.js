// Draws the curves of chart.py. `rows` has a row for each step, with a value for each series.

const TINTS = ["#0072B2", "#E69F00", "#8E6CC9", "#888888", "#A6814C", "#A0BF16"];
const LANE = 22; // pixels, for each kind of intervention
const MOST_LINES = 12; // more single acts than this are marked in their lane alone

const highestOf = (values) => values.reduce((a, b) => Math.max(a, b), 0);

// Round numbers from 0 to `top`, at most `most` of them.
function ticksUpTo(top, most) {
  const unit = 10 ** Math.floor(Math.log10(top / most));
  const stride = Math.max([1, 2, 5, 10].find((times) => top / (times * unit) <= most) * unit, 1);
  return Array.from({ length: Math.floor(top / stride) + 1 }, (_, i) => i * stride);
}

function inShort(number) {
  if (number >= 1e6) return number / 1e6 + "M";
  return number >= 1e3 ? number / 1e3 + "k" : String(number);
}

// Each curve's name, and the style of its swatch.
function legendOf({ series, zoomed, ghost, band }, theme) {
  const entry = (name, colour, opacity) => {
    return { name, style: { background: colour ? legible(colour, theme) : "currentColor", opacity } };
  };
  const isNew = (each) => each === series.find((other) => other.name === each.name);
  const own = series.filter((each) => isNew(each) && (each.leads || !zoomed));
  const entries = own.map((each) => entry(each.name, each.colour, 1));
  if (ghost && ghost.length) {
    const peak = Math.round(highestOf(ghost)).toLocaleString("en");
    entries.push(entry("last run, peak " + peak, "#888888", 0.5));
  }
  if (band) entries.push(entry(band.label, series.find((each) => each.leads).colour, 0.35));
  return entries;
}

class Plot {
  constructor(canvas, setting, news, rows) {
    Object.assign(this, { setting, news, rows, pen: freshPen(canvas), theme: themeAt(canvas) });
    this.shown = setting.series
      .map((series, column) => ({ ...series, values: rows.map((row) => row[column]) }))
      .filter((series) => series.leads || !setting.zoomed);
    this.ghost = setting.ghost || [];
    this.band = setting.band && setting.band.high ? setting.band : null;

    this.lastStep = setting.steps;
    const longest = Math.max(rows.length, this.ghost.length) - 1;
    while (this.lastStep < longest) this.lastStep = Math.ceil((1.5 * this.lastStep) / 10) * 10;
    const all = [this.ghost, this.band ? this.band.high : [], ...this.shown.map((s) => s.values)];
    this.most = highestOf([setting.zoomed ? 5 : setting.people, ...all.map(highestOf)]) * 1.03;
    this.left = 58;
    this.right = canvas.clientWidth - 16;
    this.top = 8 + LANE * Object.keys(news.spells).length;
    this.bottom = canvas.clientHeight - 38;
    this.pen.font = "15px " + getComputedStyle(canvas).fontFamily;
  }

  x(step) {
    return this.left + ((this.right - this.left) * step) / this.lastStep;
  }

  y(people) {
    return this.bottom - ((this.bottom - this.top) * people) / this.most;
  }

  draw() {
    const lead = this.shown.find((series) => series.leads);
    this.drawAxes();
    Object.entries(this.news.spells).forEach((lane, number) => this.drawLane(...lane, number));
    if (this.ghost.length) this.fillBetween(this.ghost.map(() => 0), this.ghost, "#888888", 0.35);
    if (this.band) this.fillBetween(this.band.low, this.band.high, this.colourOf(lead), 0.25);
    for (const series of this.shown) {
      const width = series.dashed ? 2 : series.leads ? 4 : 3;
      const dashes = series.dashed ? [7, 5] : [];
      this.line(this.pointsOf(series.values), this.colourOf(series), width, dashes);
    }
    if (this.setting.threshold && !this.setting.zoomed) this.drawThreshold();
    if (this.news.step < this.rows.length - 1) this.upright(this.news.step, this.theme.ink, 2, []);
  }

  colourOf(series) {
    return series && series.colour ? legible(series.colour, this.theme) : this.theme.ink;
  }

  pointsOf(values) {
    return values.slice(0, this.lastStep + 1).map((value, step) => [this.x(step), this.y(value)]);
  }

  trace(points) {
    this.pen.beginPath();
    for (const [x, y] of points) this.pen.lineTo(x, y);
  }

  line(points, colour, width, dashes = []) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
    this.pen.setLineDash(dashes);
    this.trace(points.length > 1 ? points : [...points, ...points.map(([x, y]) => [x + 4, y])]);
    this.pen.stroke();
  }

  upright(step, ...look) {
    this.line([[this.x(step), this.top], [this.x(step), this.bottom]], ...look);
  }

  level(people, ...look) {
    this.line([[this.left, this.y(people)], [this.right, this.y(people)]], ...look);
  }

  fillBetween(low, high, colour, opacity) {
    Object.assign(this.pen, { fillStyle: colour, globalAlpha: opacity });
    this.trace([...this.pointsOf(low), ...this.pointsOf(high).reverse()]);
    this.pen.fill();
    this.pen.globalAlpha = 1;
  }

  write(text, x, y, textAlign) {
    Object.assign(this.pen, { fillStyle: this.theme.ink, textAlign, textBaseline: "middle" });
    this.pen.fillText(text, x, y);
  }

  drawAxes() {
    for (const people of ticksUpTo(this.most, 6)) {
      this.level(people, people ? this.theme.faint : this.theme.ink, 1);
      this.write(inShort(people), this.left - 6, this.y(people), "right");
    }
    for (const step of ticksUpTo(this.lastStep, 6)) {
      this.upright(step, step ? this.theme.faint : this.theme.ink, 1);
      this.write(inShort(step), this.x(step), this.bottom + 13, "center");
    }
    this.write("Step", (this.left + this.right) / 2, this.bottom + 30, "center");
    this.pen.save();
    this.pen.rotate(-Math.PI / 2);
    this.write("People", -(this.top + this.bottom) / 2, 9, "center");
    this.pen.restore();
  }

  drawThreshold() {
    this.level(this.setting.threshold, this.theme.ink, 1.5, [2, 4]);
    const y = Math.max(this.y(this.setting.threshold) - 11, this.top + 6);
    const label = "susceptibles at herd immunity";
    Object.assign(this.pen, { strokeStyle: this.theme.paper, lineWidth: 4, textAlign: "right" });
    this.pen.setLineDash([]);
    this.pen.strokeText(label, this.right, y);
    this.write(label, this.right, y, "right");
  }

  // A spell is a bar, and is shaded unless it fills the whole run. A single act is a dotted line.
  drawLane(kind, spells, number) {
    const [tint, foot, now] = [TINTS[number % TINTS.length], LANE * (number + 1), this.rows.length - 1];
    for (const [start, ended] of spells) {
      const end = ended === null ? now : ended;
      const [left, width] = [this.x(start), Math.max(this.x(end) - this.x(start), 3)];
      this.pen.fillStyle = tint;
      this.pen.fillRect(left, foot - 3, width, 4);
      if (ended === start) {
        if (spells.length <= MOST_LINES) this.upright(start, tint, 1.5, [2, 3]);
      } else if (start > 0 || end < now) {
        this.pen.globalAlpha = 0.15;
        this.pen.fillRect(left, this.top, width, this.bottom - this.top);
        this.pen.globalAlpha = 1;
      }
    }
    const first = this.x(Math.min(...spells.map(([start]) => start)));
    const fits = first + this.pen.measureText(kind).width < this.right;
    this.write(kind, first, foot - 12, fits ? "left" : "right");
  }
}
