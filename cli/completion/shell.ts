import type { Candidate, Completion } from './candidates.ts';

/** The script runs `waxlog completion SHELL -- WORD...`, which prints the kind of answer and then the candidates. */
export interface Shell {
  readonly script: string;
  answer(asked: readonly string[], complete: (words: readonly string[]) => Promise<Completion>): Promise<string[]>;
}

/** A stem is a candidate such as `FIELD=`, after which the shell must add no space. */
export function kindOf(texts: readonly string[]): 'none' | 'stems' | 'words' {
  return texts.length === 0 ? 'none' : texts.every((text) => /^\w+=$/.test(text)) ? 'stems' : 'words';
}

export function startingWith(candidates: readonly Candidate[], typed: string): Candidate[] {
  return candidates.filter(({ text }) => text.startsWith(typed));
}
