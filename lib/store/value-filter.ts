import type { Bytes } from '../base/bytes.ts';

// A Bloom filter over NAME=value. Twelve bits and six probes wrongly admit about 1 value in 270.

const bitsPerValue = 12;
const probeCount = 6;

/** 32-bit FNV-1a. */
export function valueHash(name: string, value: Bytes): number {
  return hashOn(hashOn(hashOn(0x811c9dc5, name), '='), value);
}

export function buildValueFilter(hashes: ReadonlySet<number>): Uint8Array {
  const filter = new Uint8Array(Math.ceil((hashes.size * bitsPerValue) / 8));
  for (const hash of hashes) {
    for (let probe = 0; probe < probeCount; probe++) {
      const bit = probeBit(hash, probe, filter);
      filter[bit >>> 3]! |= 1 << (bit & 7);
    }
  }
  return filter;
}

export function valueFilterMayHold(filter: Uint8Array, hash: number): boolean {
  for (let probe = 0; probe < probeCount; probe++) {
    const bit = probeBit(hash, probe, filter);
    if (!(filter[bit >>> 3]! & (1 << (bit & 7)))) return false;
  }
  return true;
}

function hashOn(hash: number, text: string): number {
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return hash;
}

function probeBit(hash: number, probe: number, filter: Uint8Array): number {
  const mixed = Math.imul(hash + Math.imul(probe, 0x9e3779b1), 0x85ebca6b);
  return (Math.imul(mixed ^ (mixed >>> 15), 0xc2b2ae35) >>> 0) % (filter.length * 8);
}
