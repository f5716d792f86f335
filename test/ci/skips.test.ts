import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { ESLint } from 'eslint';
import { runProgram, scratchFolder } from '../support/processes.ts';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** Has the real ava run a project of these test files, and resolves to the function that checks its report. */
async function reportOn(files: Record<string, string>) {
  const cwd = scratchFolder();
  symlinkSync(join(root, 'node_modules'), join(cwd, 'node_modules'));
  const ava = { files: ['test/**/*.test.ts'], extensions: { ts: 'module' }, nodeArguments: ['--import=tsx'] };
  writeFileSync(
    join(cwd, 'package.json'),
    JSON.stringify({ type: 'module', ava: { ...ava, workerThreads: false, timeout: '3m' } }),
  );
  for (const [path, source] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, path)), { recursive: true });
    writeFileSync(join(cwd, path), `import test from 'ava';\n${source}\n`);
  }
  const { stdout } = await runProgram(join(root, 'node_modules', '.bin', 'ava'), [], { cwd, env: { CI: 'true' } });
  writeFileSync(join(cwd, 'report'), stdout);
  return (...allowed: string[]) => {
    writeFileSync(join(cwd, 'list'), allowed.join('\n'));
    return runProgram(process.execPath, [join(root, '.ci', 'check-skips.js'), 'list', 'test=report'], { cwd });
  };
}

const passing = "test('passes', (t) => t.pass());";

test('CI fails on each test that is left out, unless the list names it', async (t) => {
  const check = await reportOn({
    'test/a.test.ts': `${passing} test.skip('skipped', () => {}); test.todo('to do');`,
    'test/deep/latest-b.test.ts': "test.failing('known to fail', (t) => t.fail());",
  });
  const titles = ['a › skipped', 'a › to do', 'deep › lab › known to fail'];
  for (const title of titles) {
    const { status, stdout } = await check(...titles.filter((other) => other !== title));
    t.is(status, 1);
    t.deepEqual(stdout.match(/^left out.*/gm), [`left out, and not in list: ${title}`]);
  }
  const { status, stdout } = await check(...titles);
  t.is(status, 0, stdout);
  t.regex(stdout, /^1 passed, 0 failed, 3 skipped$/m);
});

test('CI fails on a test file that ava passes over', async (t) => {
  const unseen = ['test/_hidden.test.ts', 'test/misnamed.ts'];
  const paths = ['test/a.test.ts', 'test/b.test.ts', ...unseen];
  const check = await reportOn(Object.fromEntries(paths.map((path) => [path, passing])));
  const { status, stdout } = await check();
  t.is(status, 1);
  t.deepEqual(stdout.match(/(?<=^no test of )\S+/gm).sort(), unseen);
});

test('ESLint refuses the ways of leaving a test out that no report shows', async (t) => {
  const eslint = new ESLint({ cwd: root });
  const isRefused = async (source: string) => {
    const [{ messages }] = await eslint.lintText(source, { filePath: 'test/sample.test.ts' });
    return messages.some(({ ruleId }) => ruleId === 'no-restricted-syntax');
  };
  for (const source of [
    "test.only('a', (t) => t.pass());",
    "test.serial.only('a', (t) => t.pass());",
    "test('a', (t) => t.is.skip(1, 2));",
    "test('a', (t) => { if (!hasTool) return t.pass(); t.is(1, 1); });",
    "test('a', async (t) => { if (!hasTool) { t.pass(); return; } t.is(1, 1); });",
    "if (hasTool) test('a', (t) => t.pass());",
    "hasTool && test.serial('a', async (t) => t.pass());",
  ]) {
    t.true(await isRefused(source), source);
  }
  t.false(await isRefused("(hasTool ? test : skipping(test, 'tool'))('a', (t) => t.pass());"));
});
