// Breaks durability in one place at a time, in a copy of the project, and insists that the quick tests notice.
// Run it with `node --import tsx test/faults/mutations.ts [TITLE_PATTERN]`.
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runProgram, scratchFolder } from '../support/processes.ts';

/** The source file, the text to find, what replaces it, and the test file that must then fail. */
const mutations = {
  'no file is synced': ['lib/os/disk.ts', 'handle.datasync()', 'Promise.resolve()', 'spool-crashes'],
  'no folder is synced': ['lib/os/disk.ts', 'handle.sync()', 'Promise.resolve()', 'spool-crashes'],
  "a new folder's parent is not synced": [
    'lib/os/disk.ts',
    'disk.syncFolder(dirname(child))',
    'Promise.resolve()',
    'spool-crashes',
  ],
  'a replaced file is not synced': ['lib/os/disk.ts', 'await file.sync();', '', 'store'],
  "a replaced file's folder is not synced": ['lib/os/disk.ts', 'await disk.syncFolder(dirname(path));', '', 'store'],
  'a spool record is not synced': ['agent/spool/spool.ts', 'await handle.sync();', '', 'spool-crashes'],
  "a new spool file's folder is not synced": [
    'agent/spool/spool.ts',
    'if (file.bytes === 0) await this.disk.syncFolder(this.#directory);',
    '',
    'spool-crashes',
  ],
  'a tally is not synced': ['agent/spool/tally-writer.ts', 'await file.sync();', '', 'spool-crashes'],
  "a new tally's folder is not synced": [
    'agent/spool/tally-writer.ts',
    'await this.#disk.syncFolder(directory);',
    '',
    'spool-crashes',
  ],
  'a tally goes before its files are surely gone': [
    'agent/spool/spool.ts',
    /await this.disk.syncFolder\(this.#directory\);(\s+await this.disk.remove)/,
    '$1',
    'spool-crashes',
  ],
  'recovered spool files are not synced': [
    'agent/spool/recovery.ts',
    'opened.sync()',
    'Promise.resolve()',
    'spool-crashes',
  ],
  'the recovered spool folder is not synced': [
    'agent/spool/recovery.ts',
    'await disk.syncFolder(directory);',
    '',
    'spool-crashes',
  ],
  'a sealing key is not synced': [
    'collector/seal/key-file.ts',
    /(slotBytes, content\);\s+)await file.sync\(\);/,
    '$1',
    'store',
  ],
  "the key file's folder is not synced": [
    'collector/seal/key-file.ts',
    'await this.#disk.syncFolder(dirname(this.path));',
    '',
    'store',
  ],
  'LevelDB does not sync': ['collector/store/database.ts', '{ sync: true }', '{ sync: false }', 'durability'],
  'the collector acknowledges before it writes': [
    'collector/services/ingest.ts',
    'append(batch).then(',
    '(append(batch).catch(() => {}), Promise.resolve()).then(',
    'durability',
  ],
  'the agent accepts before it writes': [
    'agent/local/server.ts',
    'intake.synced().then(',
    'Promise.resolve().then(',
    'durability',
  ],
};

const [root, copy] = [fileURLToPath(new URL('../..', import.meta.url)), scratchFolder()];
cpSync(root, copy, { recursive: true, filter: (path) => !/^(node_modules|\.git|dist)$/.test(relative(root, path)) });
symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'));
const node = (...args: string[]) => runProgram(process.execPath, args, { cwd: copy });

for (const [title, [file, text, replacement, testName]] of Object.entries(mutations)) {
  if (!new RegExp(process.argv[2] ?? '').test(title)) continue;
  const source = readFileSync(join(copy, file), 'utf8');
  const mutant = source.replace(text, replacement);
  if (mutant === source) throw new Error(`${file} no longer holds ${text}; bring '${title}' up to date`);
  writeFileSync(join(copy, file), mutant);
  const build = await node('scripts/build.js');
  if (build.status !== 0) throw new Error(`'${title}' does not build: ${build.stderr}`);
  const { stdout, stderr } = await node(
    'node_modules/.bin/ava',
    '--config=test/faults/ava.config.js',
    '--tap',
    '--fail-fast',
    `test/faults/${testName}.test.ts`,
  );
  writeFileSync(join(copy, file), source);
  const failure = /^not ok \d+ - (.*)/m.exec(stdout)?.[1];
  console.log(failure ? `caught: ${title}\n  by ${testName}: ${failure}` : `MISSED: ${title}\n${stdout}${stderr}`);
  if (!failure) process.exitCode = 1;
}
