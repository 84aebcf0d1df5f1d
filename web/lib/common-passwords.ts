// The Bloom filter of common passwords, and the same reading of it as src/domain/common_passwords.rs.

const HASHES = 11;
const MIN_STEM = 3;
const MAX_PADDING = 12;

/** The bits that stand for `word`: two FNV-style hashes, combined. Nothing here needs to resist an attacker. */
function bitsOf(word: string, filter: Uint8Array): number[] {
  let [a, b] = [0x811c9dc5, 0x9e3779b9];
  for (const byte of new TextEncoder().encode(word)) {
    a = Math.imul(a ^ byte, 0x01000193);
    b = Math.imul(b ^ byte, 0x5bd1e995);
    b ^= b >>> 15;
  }
  return Array.from({ length: HASHES }, (_, i) => ((a >>> 0) + i * (b >>> 0)) % (filter.length * 8));
}

/** At 16 bits a word, about one look-up in 2,000 is a false hit. */
export function filterOf(words: string[]): Uint8Array {
  const filter = new Uint8Array(words.length * 2);
  for (const word of words) {
    for (const bit of bitsOf(word, filter)) filter[bit >> 3] = (filter[bit >> 3] ?? 0) | (1 << (bit & 7));
  }
  return filter;
}

/** Whether this is a listed password, in any case, or one with only digits and symbols added to its end. */
export function isCommon(password: string, filter: Uint8Array): boolean {
  const normal = password.normalize("NFKC");
  const lower = normal.toLowerCase();
  const stem = lower.replace(/\P{Alphabetic}+$/u, "");
  const withDigits = stem + lower.slice(stem.length).replace(/\D.*/s, "");
  const padded = [stem, withDigits].filter(
    (start) => start.length >= MIN_STEM && Array.from(lower.slice(start.length)).length <= MAX_PADDING,
  );
  const listed = (word: string): boolean =>
    bitsOf(word, filter).every((bit) => (filter[bit >> 3] ?? 0) & (1 << (bit & 7)));
  return [...padded, lower, normal].some(listed);
}
