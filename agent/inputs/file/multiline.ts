import { type Bytes, bytesToText, sliceBytes } from '../../../lib/base/bytes.ts';
import { kibibyte } from '../../../lib/base/limits.ts';

/** Rules look at no more of a line than this, which bounds what a pattern can cost. */
const maxTestedBytes = kibibyte;

/** Whether `line` belongs to the entry that `lines` began. */
export type JoinRule = (line: Bytes, lines: readonly Bytes[]) => boolean;

export function joinUntil(firstLine: RegExp): JoinRule {
  return (line) => !firstLine.test(bytesToText(sliceBytes(line, 0, maxTestedBytes)));
}

const indented = /^[ \t]/;
const javaHeader = /^(?:[\w$]+\.)+[\w$]*(?:Exception|Error|Throwable)\b/;
const pythonHeader = 'Traceback (most recent call last):';
const pythonChain = /^(?:During handling of the above exception|The above exception was the direct cause)/;
const pythonException = /^[A-Za-z_][\w.]*(?::|$)/;
const failure = /error|exception|fatal|severe|critical|warn|fail/i;

/** Indented lines, and the unindented ones of Java's and Python's stack traces. */
export const joinTraces: JoinRule = (whole, lines) => {
  const line = whole.slice(0, maxTestedBytes);
  if (indented.test(line) || line.startsWith('Caused by: ')) return true;
  const isHeader = line === pythonHeader || javaHeader.test(line);
  // A logger prints its own message first, and the trace under it.
  if (lines.length === 1) return isHeader && failure.test(lines[0]!.slice(0, maxTestedBytes));
  if (lines[0] !== pythonHeader && lines[1] !== pythonHeader) return false;
  const last = lines.at(-1)!;
  if (last === '') return pythonChain.test(line) || (line === pythonHeader && pythonChain.test(lines.at(-2)!));
  return line === '' || (indented.test(last) && pythonException.test(line));
};
