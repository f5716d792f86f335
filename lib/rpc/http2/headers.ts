import { Buffer } from 'node:buffer';

// As much of HPACK (RFC 7541) as a gRPC client needs once it has told the server to keep no table of headers.

/** The Huffman code is canonical, so the characters of each code length, in order, define it. gRPC's are all here. */
const charactersByCodeLength: Readonly<Record<number, string>> = {
  5: '012aceiost',
  6: ' %-./3456789=A_bdfghlmnpru',
  7: ':BCDEFGHIJKLMNOPQRSTUVWYjkqvwxyz',
  8: '&*,;XZ',
  10: '!"()?',
  11: "'+|",
  12: '#>',
  13: '\0$@[]~',
  14: '^}',
  15: '<`{',
  19: '\\',
};
const maxCodeLength = 19;
const staticTableLength = 61;

/** Names and values must be ASCII, and shorter than 127 characters. */
export function encodeHeaders(headers: Readonly<Record<string, string>>): Buffer {
  const sized = (text: string): string => String.fromCharCode(text.length) + text;
  const literals = Object.entries(headers).map(([name, value]) => `\0${sized(name)}${sized(value)}`);
  return Buffer.from(literals.join(''), 'latin1');
}

/** Leaves out the headers that HPACK's fixed table names, such as `content-type`. None of gRPC's own is among them. */
export function decodeHeaders(block: Buffer): Map<string, string> {
  const headers = new Map<string, string>();
  let at = 0;
  const readNumber = (prefixBits: number): number => {
    const full = (1 << prefixBits) - 1;
    let number = block.readUInt8(at++) & full;
    for (let goesOn = number === full, scale = 1; goesOn; scale *= 0x80) {
      goesOn = block.readUInt8(at) >= 0x80;
      number += (block.readUInt8(at++) & 0x7f) * scale;
    }
    return number;
  };
  const readString = (): (() => string) => {
    const isCoded = block.readUInt8(at) >= 0x80;
    const length = readNumber(7);
    if (!(at + length <= block.length)) throw new Error('a header is cut short');
    const bytes = block.subarray(at, (at += length));
    return () => (isCoded ? decodeHuffman(bytes) : bytes.toString('latin1'));
  };
  while (at < block.length) {
    const first = block[at]!;
    const number = readNumber(first >= 0x80 ? 7 : first >= 0x40 ? 6 : first >= 0x20 ? 5 : 4);
    const isTableSize = first >> 5 === 1;
    if (isTableSize) continue;
    if (!(number <= staticTableLength)) throw new Error('a header refers to a table that is not kept');
    if (first >= 0x80) continue;
    if (number === 0) headers.set(readString()(), readString()());
    else readString();
  }
  return headers;
}

function decodeHuffman(bytes: Uint8Array): string {
  // `rank` is the code so far, less the first code of its length.
  let text = '';
  let rank = 0;
  let length = 0;
  for (let bit = 0; bit < bytes.length * 8; bit++) {
    rank = rank * 2 + ((bytes[bit >> 3]! >> (7 - (bit & 7))) & 1);
    const characters = charactersByCodeLength[++length] ?? '';
    if (rank < characters.length) {
      text = text + characters[rank]!;
      rank = 0;
      length = 0;
    } else if (length === maxCodeLength) throw new Error('a header is not ASCII');
    else rank -= characters.length;
  }
  return text;
}
