import type { StoredEntry } from '../../../proto/entry.ts';
import type { FrameRun } from '../../../proto/frame/frame-run.ts';
import { bootNames } from './boots.ts';
import type { Format, Layout, RunFormat, Write, WriteRun } from './format.ts';
import type { OutputBuffer } from './output-buffer.ts';

/** Writes the entries of one template, each by the quickest way that can. */
export class TemplateWriter {
  readonly #layout: Layout;
  readonly #mode: Format;
  readonly #separate: Write | undefined;
  readonly #separatesEach: boolean;
  readonly #writeRun: WriteRun | undefined;
  /** Made when an entry first needs it. */
  #write: Write | undefined;

  constructor(layout: Layout, separators: Format | undefined, mode: Format, runs?: RunFormat) {
    this.#layout = layout;
    this.#mode = mode;
    this.#separate = separators?.(layout);
    this.#separatesEach = separators !== undefined && !layout.shares(bootNames);
    this.#writeRun = runs?.(layout);
  }

  writeEntry(entry: StoredEntry, output: OutputBuffer): void {
    this.#separate?.(entry, output);
    (this.#write ??= this.#mode(this.#layout))(entry, output);
  }

  /** `start` and `end` count in the frame, and all entries between them have this template. */
  writeAlike(entries: FrameRun, start: number, end: number, output: OutputBuffer): void {
    if (this.#separatesEach) {
      for (let index = start; index < end; index++) this.writeEntry(entries.entryAt(index), output);
      return;
    }
    this.#separate?.(entries.entryAt(start), output);
    for (let index = start; index < end; index++) {
      if (this.#writeRun && (index = this.#writeRun(entries.frame, index, end, output)) === end) return;
      (this.#write ??= this.#mode(this.#layout))(entries.entryAt(index), output);
    }
  }
}
