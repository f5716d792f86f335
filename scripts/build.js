// Bundles the command into dist/. Scripts run `logger` once for each message, and Node starts one CommonJS file in
// far less time than a graph of modules, so waxlog.js is one such file that holds the dispatcher, tee and logger.
// Every other command is an ES module under dist/modules/, loaded on demand with its libraries.
import { build } from 'esbuild';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { root, sourceFiles } from './sources.js';

const { version } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const mainPath = join(root, 'cli', 'main.ts');
const frontEnds = /^\.\/(tee|logger)\//;

const common = {
  absWorkingDir: root,
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  packages: 'external',
  define: { WAXLOG_VERSION: JSON.stringify(version) },
  metafile: true,
  logLevel: 'warning',
};

const modules = sourceFiles()
  .filter((path) => path.endsWith('.worker.ts'))
  .map((path) => ({ in: path, out: basename(path, '.ts') }));

/** Leaves the dispatcher's other commands out of its file, and lists them as modules to build. */
const commandsAsModules = {
  name: 'commands-as-modules',
  setup(bundler) {
    bundler.onResolve({ filter: /^\.\// }, ({ importer, kind, path }) => {
      if (importer !== mainPath || kind !== 'dynamic-import' || frontEnds.test(path)) return undefined;
      const out = path.slice('./'.length, -'.ts'.length).replaceAll('/', '-');
      modules.push({ in: join('cli', path), out });
      return { path: `./modules/${out}.js`, external: true };
    });
  },
};

const builds = [
  await build({ ...common, entryPoints: [mainPath], outfile: 'dist/waxlog.js', plugins: [commandsAsModules] }),
  await build({ ...common, entryPoints: modules, outdir: 'dist/modules', splitting: true, format: 'esm' }),
];

const current = new Set(builds.flatMap(({ metafile }) => Object.keys(metafile.outputs).map((at) => resolve(root, at))));
for (const [folder, type] of [
  [join(root, 'dist'), 'commonjs'],
  [join(root, 'dist', 'modules'), 'module'],
]) {
  current.add(join(folder, 'modules')).add(join(folder, 'package.json'));
  writeFileSync(join(folder, 'package.json'), `${JSON.stringify({ type })}\n`);
  for (const name of readdirSync(folder)) {
    if (!current.has(join(folder, name))) rmSync(join(folder, name), { recursive: true });
  }
}
