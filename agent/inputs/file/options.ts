import type { Field } from '../../../lib/formats/entry.ts';

export interface FileOptions {
  readonly pattern: string;
  readonly tag?: string;
  readonly fields: readonly Field[];
  /** True joins stack traces; a pattern matches the first line of each entry. */
  readonly multiline: boolean | RegExp;
  readonly readsJson: boolean;
  readonly encoding?: string;
}
