// Colours that follow the page's theme.

const channelsOf = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
const brightnessOf = ([red, green, blue]) => 0.3 * red + 0.59 * green + 0.11 * blue;

// The theme is read from the colour of the text, which every host of the page sets.
function themeAt(element) {
  const ink = getComputedStyle(element).color || "rgb(0, 0, 0)";
  const dark = brightnessOf(ink.match(/[\d.]+/g).map(Number)) > 128;
  return {
    dark,
    ink: dark ? "#f2f2f2" : "#222222",
    paper: dark ? "#1e1e1e" : "#ffffff",
    floor: dark ? "#2b2b2b" : "#eeeeee",
    faint: dark ? "#474747" : "#d2d2d2",
  };
}

// On a dark ground, a state that is nearly black is drawn nearly white.
function legible(hex, theme) {
  const channels = channelsOf(hex);
  const isGrey = Math.max(...channels) - Math.min(...channels) < 16;
  if (!theme.dark || !isGrey || channels[0] > 100) return hex;
  return "#" + channels.map((value) => (255 - value).toString(16)).join("");
}

// Gives a canvas one pixel for each of the screen's, and returns a pen that counts in CSS pixels.
function freshPen(canvas) {
  const ratio = Math.min(window.devicePixelRatio || 1, 2);
  const width = Math.round(canvas.clientWidth * ratio);
  const height = Math.round(canvas.clientHeight * ratio);
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = canvas.getContext("2d");
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.clearRect(0, 0, width, height);
  return pen;
}

// Calls `redraw` when a canvas changes its size, or its colour by the transition in page.css.
function watchCanvas(canvas, redraw) {
  new ResizeObserver(redraw).observe(canvas);
  canvas.addEventListener("transitionend", redraw);
}
