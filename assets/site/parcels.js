// Opens what `reporting/site/packing.py` has put into the file.

const holder = (name) => document.getElementById(`krimi-${name}`);
export const has = (name) => Boolean(holder(name));

function unpacked(name) {
  const text = atob(holder(name).textContent);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).arrayBuffer();
}

export const scriptAddress = async (name) => URL.createObjectURL(new Blob([await unpacked(name)], { type: "text/javascript" }));

function floats(bytes, start, count) {
  const ordered = new Uint8Array(4 * count);
  for (let place = 0; place < 4; place++) for (let at = 0; at < count; at++) ordered[4 * at + place] = bytes[start + place * count + at];
  return new Float32Array(ordered.buffer);
}

const opened = {};
export function parcel(name) {
  return (opened[name] ??= unpacked(name).then((buffer) => {
    const bytes = new Uint8Array(buffer);
    const end = bytes.indexOf(0);
    const filled = (_, value) => (value?.$floats ? floats(bytes, end + 1 + value.$floats[0], value.$floats[1]) : value);
    return JSON.parse(new TextDecoder().decode(bytes.subarray(0, end)), filled);
  }));
}
