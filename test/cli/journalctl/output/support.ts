import { outputOptionSpecs, readOutputOptions } from '../../../../cli/journalctl/output/options.ts';
import { createPrinter } from '../../../../cli/journalctl/output/printer.ts';
import { bytesFromBuffer } from '../../../../lib/base/bytes.ts';
import { FrameBuilder } from '../../../../lib/formats/frame/builder.ts';
import { decodeFrame } from '../../../../lib/formats/frame/decode.ts';
import { FrameEntry } from '../../../../lib/formats/frame/frame-entry.ts';
import { parseArguments } from '../../../../lib/os/options.ts';

const journalId = 'ab'.repeat(16);

export const plainScreen = { colours: 0, columns: 80, links: false, utf8: true };

export const stored = (entries) => entries.map((entry, index) => ({ ...entry, journalId, sequence: index + 1 }));

/** The entries as a query gives them: out of a frame, with their templates. */
export function throughFrame(entries) {
  const builder = new FrameBuilder();
  for (const entry of entries) builder.addEntry(entry);
  const frame = decodeFrame(builder.finish());
  return entries.map((_, at) => new FrameEntry(frame, at, journalId, at + 1));
}

/** Takes `NAME=value` strings of bytes. */
export function entryOf(pairs: string[], realtimeUs = 1_767_603_600_000_000, monotonicUs = 5_000_000) {
  const fields = pairs.map((pair) => ({ name: pair.split('=')[0], value: pair.slice(pair.indexOf('=') + 1) }));
  return { realtimeUs, monotonicUs, fields };
}

export function printBatches(batches, words: string[], appearance = plainScreen, extras = {}) {
  const printer = createPrinter(readOutputOptions(parseArguments(words, outputOptionSpecs)), appearance, extras);
  return batches.map((entries) => bytesFromBuffer(printer.format(entries))).join('');
}

export const print = (entries, ...rest) => printBatches([entries], ...rest);

/** Runs `action` with these variables set, or unset where they are undefined. */
export function withEnvironment(variables, action) {
  const before = Object.fromEntries(Object.keys(variables).map((name) => [name, process.env[name]]));
  const apply = (values) => {
    for (const [name, value] of Object.entries(values)) {
      if (value === undefined) delete process.env[name];
      else process.env[name] = value;
    }
  };
  apply(variables);
  try {
    return action();
  } finally {
    apply(before);
  }
}
