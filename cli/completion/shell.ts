import type { Candidate, Completion } from './candidates.ts';

/** A shell's script asks with `waxlog completion SHELL -- WORD...`, and reads a kind and then a candidate from each line. */
export interface Shell {
  readonly script: string;
  answer(asked: readonly string[], complete: (words: readonly string[]) => Promise<Completion>): Promise<string[]>;
}

/** Stems, such as `FIELD=`, get no space after them. */
export function kindOf(texts: readonly string[]): 'none' | 'stems' | 'words' {
  return texts.length === 0 ? 'none' : texts.every((text) => /^\w+=$/.test(text)) ? 'stems' : 'words';
}

export function fitting(candidates: readonly Candidate[], typed: string): Candidate[] {
  return candidates.filter(({ text }) => text.startsWith(typed));
}
