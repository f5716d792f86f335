import { close, fstatSync, open, openSync, writeSync } from 'node:fs';
import { promisify } from 'node:util';
import { type Bytes, bytesToBuffer, bytesToText } from '../../lib/base/bytes.ts';
import { writeAll } from '../frontend/stdio.ts';

export interface Output {
  /** What error messages call it. */
  readonly name: string;
  readonly descriptor: number;
  /** Anything but a regular file may wait on its reader for ever. */
  readonly mayBlock: boolean;
}

function outputOn(descriptor: number, name: string): Output {
  return { name, descriptor, mayBlock: !fstatSync(descriptor).isFile() };
}

export function standardOutput(): Output {
  return outputOn(1, 'standard output');
}

export async function openOutput(path: Bytes, appends: boolean): Promise<Output> {
  return outputOn(await promisify(open)(bytesToBuffer(path), appends ? 'a' : 'w'), bytesToText(path));
}

export async function writeOutput({ descriptor, mayBlock }: Output, data: Buffer): Promise<void> {
  if (mayBlock) return writeAll(descriptor, data);
  for (let at = 0; at < data.length;) at += writeSync(descriptor, data, at);
}

/** A network file system may report a failed write only now. */
export async function closeOutput({ descriptor }: Output): Promise<void> {
  try {
    await promisify(close)(descriptor);
  } finally {
    // Node's event loop cannot cope with a new socket that takes a standard descriptor's number.
    if (descriptor === 1) openSync('/dev/null', 'w');
  }
}
