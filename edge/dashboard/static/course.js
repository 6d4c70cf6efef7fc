// The practice course from above, in centimetres. The vehicle's left is up.

import { setText } from "./parts.js";

function shape(parent, tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return parent.appendChild(node);
}

const place = ([x, y]) => `${(100 * x).toFixed(0)},${(-100 * y).toFixed(0)}`;

export class Course {
  constructor(svg, { checkpoints, reach_m, x_m, y_m }) {
    const size = [x_m[0], -y_m[1], x_m[1] - x_m[0], y_m[1] - y_m[0]];
    svg.setAttribute("viewBox", size.map((metres) => 100 * metres).join(" "));
    svg.replaceChildren();
    const points = checkpoints.map(place).join(" ");
    shape(svg, "polygon", { class: "road", points, "stroke-width": 200 * reach_m });
    shape(svg, "polygon", { class: "middle", points });
    this.track = shape(svg, "polyline", { class: "track" });
    this.marks = checkpoints.map((checkpoint) => {
      const mark = shape(svg, "g", { transform: `translate(${place(checkpoint)})` });
      shape(mark, "circle", { r: 25 });
      shape(mark, "text", {});
      return mark;
    });
    this.vehicle = shape(svg, "path", { class: "vehicle", d: "M34,0 L-22,23 L-10,0 L-22,-23 Z" });
  }

  // Returns the progress in words.
  show({ pose, track, next, laps, lap_s, best_lap_s }) {
    this.track.setAttribute("points", [...track, pose].map(place).join(" "));
    this.vehicle.setAttribute("transform", `translate(${place(pose)}) rotate(${(-pose[2] * 180) / Math.PI})`);
    this.marks.forEach((mark, index) => {
      mark.setAttribute("class", index === next ? "next" : index < next ? "passed" : "");
      setText(mark.lastChild, index < next ? "✓" : `${index + 1}`);
    });
    const best = best_lap_s ? ` · best ${best_lap_s.toFixed(0)} s` : "";
    return `Lap ${laps + 1} · go to ${next + 1} · ${lap_s.toFixed(0)} s${best}`;
  }
}
