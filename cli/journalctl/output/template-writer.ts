import type { StoredEntry } from '../../../lib/formats/entry.ts';
import type { FrameRun } from '../../../lib/formats/frame/frame-run.ts';
import type { BootSeparators, HostBoot } from './boot-separators.ts';
import type { Format, Layout, Write } from './format.ts';
import type { OutputBuffer } from './output-buffer.ts';
import { type PlainLine, writePlainLines } from './plain-lines.ts';

/** Writes the entries of one template, each by the quickest way that can. */
export class TemplateWriter {
  readonly #layout: Layout;
  readonly #mode: Format;
  readonly #separators: BootSeparators | undefined;
  readonly #sharedBoot: HostBoot | undefined;
  readonly #plainLine: PlainLine | undefined;
  /** Made when an entry first needs it. */
  #write: Write | undefined;

  constructor(layout: Layout, mode: Format, separators: BootSeparators | undefined, plainLine?: PlainLine) {
    this.#layout = layout;
    this.#mode = mode;
    this.#separators = separators;
    this.#sharedBoot = separators?.sharedBoot(layout);
    this.#plainLine = plainLine;
  }

  writeEntry(entry: StoredEntry, output: OutputBuffer): void {
    this.#separators?.write(this.#sharedBoot ?? this.#separators.bootOf(this.#layout, entry), output);
    (this.#write ??= this.#mode(this.#layout))(entry, output);
  }

  /** `start` and `end` count in the frame, and all entries between them have this template. */
  writeAlike(entries: FrameRun, start: number, end: number, output: OutputBuffer): void {
    const line = this.#sharedBoot || !this.#separators ? this.#plainLine : undefined;
    if (this.#sharedBoot) this.#separators!.write(this.#sharedBoot, output);
    for (let index = start; index < end; index++) {
      if (line && (index = writePlainLines(line, entries.frame, index, end, output)) === end) return;
      this.writeEntry(entries.entryAt(index), output);
    }
  }
}
