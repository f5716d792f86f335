import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startUp } from './fleet.ts';
import { journalRemote } from './journal-files.ts';
import { oracleFixture, toExport } from './journal-fixture.ts';
import { needing, runProgram, type RunOptions, scratchFolder, waxlog, waxlogOutput } from './processes.ts';

/** For tests that compare with systemd's journalctl. */
export const needingOriginal = (declare) => needing(declare, 'journalctl', journalRemote);

/** Turns an export stream into a folder of real journal files. */
export async function realJournal(exported: Buffer) {
  const folder = scratchFolder();
  const [source, journals] = [join(folder, 'source.export'), join(folder, 'journals')];
  writeFileSync(source, exported);
  mkdirSync(journals);
  const made = await runProgram(journalRemote, ['--split-mode=none', '-o', join(journals, 'x.journal'), source]);
  if (made.status !== 0) throw new Error(`systemd-journal-remote ended with ${made.status}: ${made.stderr}`);
  return journals;
}

/** Runs systemd's journalctl on a folder, never on the machine's journal. */
export const original = (journals: string, args: string[], options?: RunOptions) =>
  runProgram('journalctl', ['-D', journals, ...args], options);

type Run = (args: string[], options?: RunOptions) => ReturnType<typeof runProgram>;

/** A waxlog that holds the entries of an export stream, and nothing else. */
export interface Subject {
  journalctl: Run;
  stop(): unknown;
}

/** `waxlog up`, with `args`, after `waxlog import`. */
export async function importedInto(exported: Buffer, args: string[] = []) {
  const { home, stop } = await startUp({ args });
  await waxlogOutput(['import', '-'], { home, input: exported });
  const journalctl: Run = (words, options) => waxlog(['journalctl', ...words], { ...options, home });
  return { home, stop, journalctl };
}

/**
 * Declares a test for each command line, which must give the same stdout and exit status as systemd 252.
 * In a line, `NAME=value` before `journalctl` sets a variable, and quotes hold words together. `{cursor:N}` stands
 * for the cursor of entry N, `{file:N}` for a cursor file that holds it, `{file}` for a new one, `{script}` for a
 * script's path; `| sort` at the end ignores the order of lines.
 */
export function compareWithOriginal(test, lines: string[], load: (exported: Buffer) => Promise<Subject>) {
  let prepared: ReturnType<typeof prepare> | undefined;
  test.after.always(async () => (await prepared)?.subject.stop());
  for (const line of lines) {
    needingOriginal(test.serial)(line, async (t) => {
      const { sides } = await (prepared ??= prepare(load));
      const [actual, expected] = await Promise.all(sides.map((side) => observe(side, line)));
      t.deepEqual(actual.seen, expected.seen, actual.stderr);
    });
  }
}

async function prepare(load: (exported: Buffer) => Promise<Subject>) {
  const exported = toExport(oracleFixture());
  const [subject, journals] = await Promise.all([load(exported), realJournal(exported)]);
  const runs: Run[] = [subject.journalctl, (args, options) => original(journals, args, options)];
  const sides = runs.map(async (run) => {
    const { stdout } = await run(['-o', 'export', '--output-fields=N']);
    return { run, cursors: stdout.match(/(?<=^__CURSOR=).*/gm) ?? [] };
  });
  return { subject, sides: await Promise.all(sides) };
}

async function observe({ run, cursors }: { run: Run; cursors: string[] }, line: string) {
  const folder = scratchFolder();
  const [cursorFile, script] = [join(folder, 'cursor'), join(folder, 'nightly-backup-job')];
  const fill = (_: string, kind: string, number?: string) => {
    if (kind === 'cursor') return cursors[Number(number) - 1];
    if (kind === 'script') writeFileSync(script, '#!/bin/sh\n', { mode: 0o755 });
    else if (number) writeFileSync(cursorFile, `${cursors[Number(number) - 1]}\n`);
    return kind === 'script' ? script : cursorFile;
  };
  const words = (line.replace(/ \| sort$/, '').match(/'[^']*'|\S+/g) ?? []).map((word) =>
    word.replace(/^'|'$/g, '').replace(/\{(cursor|file|script)(?::(\d+))?\}/, fill),
  );
  const at = words.indexOf('journalctl');
  const env = Object.fromEntries(words.slice(0, at).map((word) => word.split('=')));
  const { status, stdoutBytes, stderr } = await run(words.slice(at + 1), { env });
  const output = withoutKnownDifferences(stdoutBytes.toString('latin1')).split('\n');
  const saved = line.includes('{file') ? withoutKnownDifferences(readFileSync(cursorFile, 'latin1')) : undefined;
  return { seen: { status, output: line.endsWith('| sort') ? output.sort() : output, saved }, stderr };
}

const colour = String.raw`(?:\x1b\[[\d;]*m)*`;
const jsonText = String.raw`"(?:[^"\\]|\\.)*"`;
const jsonMember = new RegExp(
  String.raw`"${colour}\w+${colour}":(?:${jsonText}|\[(?:${jsonText}|\[[^\]]*\]|[^\]"[])*\]|\w+)`,
  'g',
);
const isShared = (member: string) => !/^\s*"_WAXLOG_/.test(member);

/** Cuts a cursor down to its time, drops `_WAXLOG_` fields and sorts JSON keys. Every other byte stays. */
export function withoutKnownDifferences(output: string) {
  return output
    .replace(/s=[0-9a-f]{32,};i=[0-9a-f]+;(?:b=\w+;m=\w+;)?(t=[0-9a-f]+)(?:;x=[0-9a-f]+)?/g, '$1')
    .replace(/^(?: {4})?_WAXLOG_\w+(?:=.*)?\n/gm, '')
    .replace(/(?<=^(?:data: |\x1e)?\{)(?=[^\n]*"__CURSOR":)[^\n]*(?=\}$)/gm, (members) => {
      const between = members.replace(jsonMember, '').replaceAll(',', '');
      return members.match(jsonMember)!.filter(isShared).sort().join(',') + between;
    })
    .replace(/(?<=^\{\n)[^]*?(?=\n\}$)/gm, (members) =>
      members
        .split(/,\n(?=\t")/)
        .filter(isShared)
        .sort()
        .join(',\n'),
    );
}
