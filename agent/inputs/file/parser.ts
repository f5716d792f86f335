import { basename } from 'node:path';
import type { Bytes } from '../../../lib/base/bytes.ts';
import { type Field, textField } from '../../../lib/formats/entry.ts';
import type { Template } from '../../../lib/formats/frame/frame.ts';
import { jsonEntry } from '../../../lib/formats/json-entry.ts';
import { lineBreakField } from '../../../lib/formats/lines.ts';
import { monotonicUs, nowUs } from '../../../lib/os/clock.ts';
import type { Intake } from '../../input.ts';
import { rotationGroupOf } from '../tail/rotation/names.ts';
import { type LineParser, maxHeldBytes } from '../tail/source.ts';
import { type JoinRule, joinTraces, joinUntil } from './multiline.ts';
import type { FileOptions } from './options.ts';

/** How long the last entry of a file waits for further lines. */
const joinWaitMs = 1000;

/** Makes an entry of each line. */
class PlainParser implements LineParser {
  readonly held = undefined;
  readonly #intake: Intake;
  readonly #readsJson: boolean;
  readonly #given: readonly Field[];
  readonly #origin: readonly Field[];
  readonly #values: Bytes[] = [];
  #hostFields?: readonly Field[];
  #trusted: readonly Field[] = [];
  #template: Template = [];
  #realtimeUs = 0;
  #monotonicUs = 0;
  #isRestOfLine = false;

  constructor(intake: Intake, path: string, { tag, fields, readsJson }: FileOptions) {
    const identifier = tag ?? basename(rotationGroupOf(path)).replace(/(?<=.)\.log$/, '');
    const usual = [textField('PRIORITY', 6), textField('SYSLOG_IDENTIFIER', identifier)];
    this.#intake = intake;
    this.#readsJson = readsJson;
    this.#given = [...usual.filter(({ name }) => !fields.some((field) => field.name === name)), ...fields];
    this.#origin = [textField('_TRANSPORT', 'file'), textField('_FILE_PATH', path)];
  }

  begin(): void {
    this.#realtimeUs = nowUs();
    this.#monotonicUs = monotonicUs();
    if (this.#hostFields === this.#intake.hostFields) return;
    this.#hostFields = this.#intake.hostFields;
    this.#trusted = [...this.#origin, ...this.#hostFields];
    this.#template = [...this.#given, { name: 'MESSAGE' }, ...this.#trusted];
  }

  take(line: Bytes, lineBreak?: Field): void {
    const isPart = lineBreak === lineBreakField;
    const json = this.#readsJson && !isPart && !this.#isRestOfLine ? jsonEntry(line, this.#given) : undefined;
    this.#isRestOfLine = isPart;
    if (json) {
      const fields = [...json, ...this.#trusted];
      return this.#intake.addEntry({ realtimeUs: this.#realtimeUs, monotonicUs: this.#monotonicUs, fields });
    }
    this.#values[0] = line;
    const template = lineBreak ? [...this.#template, lineBreak] : this.#template;
    this.#intake.addValues(template, this.#realtimeUs, this.#monotonicUs, this.#values);
    // The line is a slice, which would keep all that was read with it in memory.
    this.#values[0] = '' as Bytes;
  }

  flushIfIdle(): void {}
}

/** Joins lines before it passes them on. */
class JoiningParser implements LineParser {
  readonly #next: LineParser;
  readonly #joins: JoinRule;
  #lines: Bytes[];
  #bytes: number;
  #readAtMs = performance.now();

  constructor(next: LineParser, joins: JoinRule, held: Bytes[] = []) {
    this.#next = next;
    this.#joins = joins;
    this.#lines = held;
    this.#bytes = held.reduce((sum, line) => sum + line.length + 1, 0);
  }

  get held(): Bytes[] | undefined {
    return this.#lines.length > 0 ? this.#lines : undefined;
  }

  begin(): void {
    this.#readAtMs = performance.now();
    this.#next.begin();
  }

  take(line: Bytes, lineBreak?: Field): void {
    if (this.#lines.length > 0 && !this.#joins(line, this.#lines)) this.#flush();
    else if (this.#bytes + line.length > maxHeldBytes) this.#flush(lineBreakField);
    this.#lines.push(line);
    this.#bytes += line.length + 1;
    if (lineBreak || this.#bytes > maxHeldBytes) this.#flush(lineBreak);
  }

  flushIfIdle(caughtUpAtMs: number): void {
    if (caughtUpAtMs - this.#readAtMs < joinWaitMs) return;
    this.#next.begin();
    this.#flush();
  }

  #flush(lineBreak?: Field): void {
    if (this.#lines.length > 0) this.#next.take(this.#lines.join('\n') as Bytes, lineBreak);
    this.#lines = [];
    this.#bytes = 0;
  }
}

export function fileParser(intake: Intake, path: string, options: FileOptions, held: unknown): LineParser {
  const { multiline } = options;
  const plain = new PlainParser(intake, path, options);
  // Lines that were held before joining was turned off still have to come out.
  if (!multiline && held === undefined) return plain;
  const rule = multiline instanceof RegExp ? joinUntil(multiline) : multiline ? joinTraces : () => false;
  return new JoiningParser(plain, rule, held as Bytes[] | undefined);
}
