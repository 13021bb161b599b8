// Arrays that Python has written as the base64 of their little-endian bytes.

/** @param {string} text */
export function unpackBytes(text) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = letters.charCodeAt(k);
  return bytes;
}

/** @param {string} text */
export function unpackFloats(text) {
  return new Float32Array(unpackBytes(text).buffer);
}

/** @param {string} text */
export function unpackIntegers(text) {
  return new Int32Array(unpackBytes(text).buffer);
}
