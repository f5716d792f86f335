import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import test from 'ava';
import { startCollector } from '../../support/fleet.ts';
import { runProgram, scratchFolder, waxlog, waxlogPath } from '../../support/processes.ts';
import { startStandIn } from './stand-in.ts';

/** Every module that the command imports or requires. */
async function importsOf(args: string[], home: string) {
  const folder = scratchFolder();
  const [list, hooks, preload] = ['list', 'hooks.mjs', 'preload.mjs'].map((name) => join(folder, name));
  writeFileSync(
    hooks,
    `import { appendFileSync } from 'node:fs';
    export const resolve = (name, context, next) => (appendFileSync('${list}', name + '\\n'), next(name, context));`,
  );
  writeFileSync(
    preload,
    `import { appendFileSync } from 'node:fs';
    import Module from 'node:module';
    Module.register('${pathToFileURL(hooks)}');
    const { require } = Module.prototype;
    Module.prototype.require = function (name) {
      if (this.filename.startsWith('${dirname(waxlogPath)}')) appendFileSync('${list}', name + '\\n');
      return require.call(this, name);
    };`,
  );
  await waxlog(args, { home, input: 'MESSAGE=a\n', env: { NODE_OPTIONS: `--import=${preload}` } });
  return readFileSync(list, 'utf8').trim().split('\n');
}

const isExtra = (name: string) => !isBuiltin(name) && name !== pathToFileURL(waxlogPath).href;

test('the front-ends load their own file and no package, so neither gRPC nor LevelDB', async (t) => {
  const agent = await startStandIn(t);
  for (const args of [['tee', '--json'], ['logger', 'a'], ['logger'], ['logger', '--journald']]) {
    t.deepEqual((await importsOf(args, agent.home)).filter(isExtra), [`./${args[0]}.js`]);
  }
  t.is(agent.entries.length, 4);
});

test('logger -u loads only koffi', async (t) => {
  const folder = scratchFolder();
  t.deepEqual((await importsOf(['logger', '-u', join(folder, 'none'), 'a'], folder)).filter(isExtra), [
    './logger.js',
    'koffi',
  ]);
});

test('a query loads its own file and gRPC, and no other part or package', async (t) => {
  const collector = await startCollector();
  t.teardown(() => collector.stop());
  const names = await importsOf(['journalctl', '-g', 'a'], collector.home);
  t.true(names.includes('node:tls'));
  t.deepEqual([...new Set(names.filter(isExtra))], ['./journalctl.js', './lib-grpc.js']);
});

test('journalctl -D loads no gRPC', async (t) => {
  const names = await importsOf(['journalctl', '-D', scratchFolder()], scratchFolder());
  t.true(names.includes('./journalctl-offline.js'));
  t.false(names.includes('./lib-grpc.js'));
});

test('a link named tee or logger acts as that tool', async (t) => {
  const agent = await startStandIn(t);
  const cwd = scratchFolder();
  for (const name of ['tee', 'logger']) symlinkSync(waxlogPath, join(cwd, name));
  t.like(await runProgram('./tee', ['copy'], { home: agent.home, cwd, input: 'one\n' }), {
    status: 0,
    stdout: 'one\n',
  });
  t.like(await runProgram('./logger', ['-p', 'err', 'two'], { home: agent.home, cwd }), { status: 0, stdout: '' });
  t.is(readFileSync(join(cwd, 'copy'), 'utf8'), 'one\n');
  t.like(agent.entries, [{ MESSAGE: 'one' }, { MESSAGE: 'two', PRIORITY: '3' }]);
});
