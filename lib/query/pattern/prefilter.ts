// A prefilter for patterns. It rules most messages out on their bytes, at a bounded cost for each byte and without
// making a string. V8's regular expressions are several times slower wherever a pattern does not start with a literal.
import { rangesOf } from './sets.ts';
import type { ByteSet, Node, Repeat } from './tree.ts';

/** False only if the pattern cannot match these bytes. */
export type Prefilter = (text: DataView, start: number, end: number) => boolean;

/** The bytes that one way to match consumes, with a gap for each part whose length or content is not known. */
type Shape = readonly (ByteSet | typeof gap)[];

const gap = undefined;
/** The search keeps one bit for each place of each shape. */
const maxPlaces = 32;
const maxShapes = 8;
const maxShapeLength = 256;
/** Weaker evidence than this, about one literal byte, lets too many messages through to pay for itself. */
const minEvidenceBits = 5;
const printableCount = 95;
/** A word of this many letters is found sooner by skipping ahead than by reading every byte. */
const minSkipPlaces = 6;

/** Searches for the rarest run of bytes in each alternative of the pattern. Undefined if one has no rare run. */
export function compilePrefilter(root: Node): Prefilter | undefined {
  const shapes = shapesOf(root);
  const runs = shapes.map((shape) => rarestRun(shape, Math.floor(maxPlaces / shapes.length)));
  if (runs.some((run) => run.length === 0)) return undefined;
  const placesOf = new Int32Array(256);
  let place = 0;
  let firstPlaces = 0;
  let lastPlaces = 0;
  for (const run of runs) {
    firstPlaces |= 1 << place;
    for (const set of run) {
      for (const [first, last] of rangesOf(set))
        for (let byte = first; byte <= last; byte++) placesOf[byte]! |= 1 << place;
      place++;
    }
    lastPlaces |= 1 << (place - 1);
  }
  if (runs.length === 1 && place >= minSkipPlaces && runs[0]!.every((set) => evidenceBits(set) >= minEvidenceBits)) {
    return (text, start, end) => holdsRun(placesOf, place, text, start, end);
  }
  return (text, start, end) => (placesReached(placesOf, firstPlaces, text, start, end) & lastPlaces) !== 0;
}

/**
 * The shift-and search: a bit of `state` is set while its run matches up to its place.
 * Reading four bytes a turn, and `| 0` to keep V8 from checking a type at each, double its speed.
 */
function placesReached(placesOf: Int32Array, firstPlaces: number, text: DataView, start: number, end: number): number {
  const firsts = firstPlaces | 0;
  const lastWord = (end - 4) | 0;
  let state = 0;
  let reached = 0;
  let at = start | 0;
  for (; at <= lastWord; at += 4) {
    const word = text.getInt32(at, true);
    reached |= state = ((state << 1) | firsts) & placesOf[word & 0xff]!;
    reached |= state = ((state << 1) | firsts) & placesOf[(word >> 8) & 0xff]!;
    reached |= state = ((state << 1) | firsts) & placesOf[(word >> 16) & 0xff]!;
    reached |= state = ((state << 1) | firsts) & placesOf[word >>> 24]!;
  }
  for (; at < end; at++) reached |= state = ((state << 1) | firsts) & placesOf[text.getUint8(at)]!;
  return reached;
}

/**
 * The backward search SBNDM2. A bit of `state` is set where the bytes read so far lie within the run, and most pairs
 * of bytes lie nowhere in it, so that the window skips ahead by nearly its length.
 */
function holdsRun(placesOf: Int32Array, length: number, text: DataView, start: number, end: number): boolean {
  for (let last = (start + length - 1) | 0; last < end;) {
    let at = last - 1;
    let state = (placesOf[text.getUint8(last)]! >>> 1) & placesOf[text.getUint8(at)]!;
    while (state !== 0) {
      if (last - at === length - 1) return true;
      state = (state >>> 1) & placesOf[text.getUint8(--at)]!;
    }
    last = at + length;
  }
  return false;
}

/** Every match contains all the gap-free runs of at least one of these shapes. */
function shapesOf(node: Node): Shape[] {
  switch (node.kind) {
    case 'set':
      return [[node.set]];
    case 'sequence':
      return node.items.map(shapesOf).reduce(joinShapes, [[]]);
    case 'choice': {
      const shapes = node.items.flatMap(shapesOf);
      return shapes.length <= maxShapes ? shapes : [[gap]];
    }
    case 'capture':
    case 'atomic':
      return shapesOf(node.body);
    case 'repeat':
      return repeatShapes(node);
    case 'reference':
      return [[gap]];
    case 'anchor':
    case 'keep':
    case 'look':
      return [[]];
  }
}

function joinShapes(heads: Shape[], tails: Shape[]): Shape[] {
  const known = heads.length * tails.length <= maxShapes ? tails : [[gap]];
  return heads.flatMap((head) => known.map((tail) => bounded([...head, ...tail])));
}

function bounded(shape: Shape): Shape {
  return shape.length > maxShapeLength ? [...shape.slice(0, maxShapeLength), gap] : shape;
}

/** The first turns and the last may be the same ones, which is sound: each run is looked for by itself. */
function repeatShapes({ min, max, body }: Repeat): Shape[] {
  if (min === 0) return [[gap]];
  const shapes = shapesOf(body);
  const [shape] = shapes as [Shape];
  // Each turn may take another shape.
  if (shapes.length > 1) return shapes.map((first) => (max === 1 ? first : [...first, gap]));
  const turns = Math.min(min, maxPlaces);
  const spelled = Array.from({ length: turns }, () => shape).flat();
  return [bounded(turns === max ? spelled : [...spelled, gap, ...spelled])];
}

/** The run without gaps, of at most `maxLength`, that random text is least likely to hold. */
function rarestRun(shape: Shape, maxLength: number): ByteSet[] {
  const evidence = new Map([...new Set(shape)].map((set) => [set, set === gap ? 0 : evidenceBits(set)]));
  let best = { start: 0, end: 0, bits: minEvidenceBits };
  for (let start = 0, end = 1, bits = 0; end <= shape.length; end++) {
    if (shape[end - 1] === gap) {
      start = end;
      bits = 0;
    }
    bits += evidence.get(shape[end - 1])!;
    if (end - start > maxLength) bits -= evidence.get(shape[start++])!;
    if (bits > best.bits) best = { start, end, bits };
  }
  return shape.slice(best.start, best.end) as ByteSet[];
}

function evidenceBits(set: ByteSet): number {
  const count = rangesOf(set).reduce(
    (sum, [first, last]) => sum + Math.max(0, Math.min(last, 0x7e) - Math.max(first, 0x20) + 1),
    0,
  );
  return Math.log2(printableCount / Math.max(1, count));
}
