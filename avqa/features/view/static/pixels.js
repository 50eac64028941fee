// From samples to RGBA. Chroma is repeated, not interpolated, so no pixel is made up.

function shifts(shapes) {
  const [luma, chroma = luma] = shapes;
  return [Number(chroma[0] < luma[0]), Number(chroma[1] < luma[1])];
}

export function paintColour(rgba, [luma, u, v], { shapes, matrix, bits }) {
  const [rows, columns] = shapes[0], [down, across] = shifts(shapes);
  const [[gain, , redV, red0], [, greenU, greenV, green0], [, blueU, , blue0]] = matrix;
  const stride = u ? shapes[1][1] : 0, neutral = 1 << (bits - 1), step = 1 << across;
  for (let row = 0, at = 0; row < rows; row++) {
    const end = at + columns;
    for (let place = (row >> down) * stride; at < end; place++) {
      const cb = u ? u[place] : neutral, cr = u ? v[place] : neutral;
      const red = redV * cr + red0, blue = blueU * cb + blue0;
      const green = greenU * cb + greenV * cr + green0;
      for (const stop = Math.min(end, at + step); at < stop; at++) {
        const level = gain * luma[at], out = 4 * at;
        rgba[out] = level + red;
        rgba[out + 1] = level + green;
        rgba[out + 2] = level + blue;
        rgba[out + 3] = 255;
      }
    }
  }
}

// Black where the luma samples agree. Any difference shows, even one below 8 bits.
export function paintDifference(rgba, first, second, gain, bits) {
  const words = new Uint32Array(rgba.buffer), shift = bits - 8, up = (1 << shift) - 1;
  for (let at = 0; at < first.length; at++) {
    const level = Math.min(255, (Math.abs(first[at] - second[at]) * gain + up) >> shift);
    words[at] = 0xff000000 | level * 0x010101;
  }
}

export function samplesAt(planes, shapes, x, y) {
  const [down, across] = shifts(shapes);
  return planes.map((plane, index) =>
    index ? plane[(y >> down) * shapes[1][1] + (x >> across)] : plane[y * shapes[0][1] + x]);
}
