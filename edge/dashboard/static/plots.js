// The traces and the spectrum.

const TRACE_SPACING_MICROVOLTS = 100;
const DECIBELS = [-20, 30];

function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const ratio = Math.min(devicePixelRatio, 2);
  const [columns, rows] = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== columns || canvas.height !== rows) [canvas.width, canvas.height] = [columns, rows];
  const pen = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.font = `12px ${style.fontFamily}`;
  pen.textBaseline = "middle";
  return { pen, width, height, colour: (name) => style.getPropertyValue(`--${name}`) };
}

function stroke(pen, colour, points, width = 1) {
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.stroke();
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export class Traces {
  constructor(canvas, about) {
    Object.assign(this, { canvas, about, rows: about.names.map(() => []) });
    const [low, high] = about.band_hz.map(Math.round);
    this.note = `${about.seconds} s, ${low}–${high} Hz, ${TRACE_SPACING_MICROVOLTS} µV between lines`;
  }

  add(fresh) {
    const { names, points, seconds } = this.about;
    this.rows = this.rows.map((row, index) => row.concat(fresh[index]).slice(-points));
    const { pen, width, height, colour } = prepare(this.canvas);
    const left = 8 + Math.min(64, Math.max(...names.map((name) => pen.measureText(name).width)));
    const spacing = height / (names.length + 0.5);
    for (let second = 0; second <= seconds; second++) {
      const x = Math.round(left + ((width - left - 1) * second) / seconds) + 0.5;
      stroke(pen, colour("well"), [[x, 0], [x, height]]);
    }
    this.rows.forEach((row, index) => {
      const middle = spacing * (index + 0.75);
      pen.fillStyle = colour("quiet");
      pen.fillText(names[index], 0, middle, left - 8);
      const place = (microvolts, at) => [
        width - ((row.length - at) * (width - left)) / points,
        middle - spacing * clamp(microvolts / TRACE_SPACING_MICROVOLTS, -0.75, 0.75),
      ];
      stroke(pen, colour("accent"), row.map(place));
    });
  }
}

export function drawSpectrum(canvas, { step_hz, decibels }, bandsHz) {
  const { pen, width, height, colour } = prepare(canvas);
  const [left, top, bottom] = [28, 7, height - 18];
  const [low, high] = DECIBELS;
  const topHz = step_hz * (decibels.length - 1);
  const x = (hz) => left + ((width - left) * Math.min(hz, topHz)) / topHz;
  const y = (level) => bottom - ((bottom - top) * (clamp(level, low, high) - low)) / (high - low);
  pen.fillStyle = colour("well");
  for (const [from, to] of Object.values(bandsHz)) pen.fillRect(x(from), top, x(to) - x(from) - 2, bottom - top);
  pen.fillStyle = colour("quiet");
  pen.textAlign = "right";
  for (let level = low; level <= high; level += 20) {
    pen.fillText(level, left - 5, y(level));
    stroke(pen, colour("line"), [[left, y(level)], [width, y(level)]]);
  }
  pen.textAlign = "center";
  for (let hz = 10; hz < topHz - 2; hz += 10) {
    pen.fillText(hz + 12 < topHz ? hz : `${hz} Hz`, x(hz), height - 7);
  }
  stroke(pen, colour("accent"), decibels.map((level, bin) => [x(bin * step_hz), y(level)]).slice(2), 2);
}
