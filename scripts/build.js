// Bundles the command into dist/. Node starts one CommonJS file in far less time than a graph of modules, so
// waxlog.js is one such file with the dispatcher, and each command and worker is one more.
import { build } from 'esbuild';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { buildLibraries, inlinedLibrary, noticesName, splitLibraries, writeNotices } from './libraries.js';
import { root, sourceFiles } from './sources.js';

const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const mainPath = join(root, 'cli', 'main.ts');

/**
 * Node parses all of a file before it runs any, so what a plain query does not need is kept out of journalctl.js.
 * Each part has its own copy of what it imports: no state or class is shared between two.
 */
const rareParts = new Map([
  ['cli/client/renewal.ts', 'renewal'],
  ['cli/journalctl/catalog/actions.ts', 'journalctl-catalog'],
  ['cli/journalctl/offline/open.ts', 'journalctl-offline'],
  ['cli/journalctl/seal/setup-keys.ts', 'journalctl-keys'],
  ['cli/journalctl/seal/verify.ts', 'journalctl-verify'],
  ['cli/journalctl/upkeep.ts', 'journalctl-upkeep'],
  ['lib/query/pattern/compile.ts', 'pattern'],
]);

const common = {
  absWorkingDir: root,
  outdir: 'dist',
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  external: Object.keys(manifest.dependencies).filter((name) => name !== inlinedLibrary),
  define: { WAXLOG_VERSION: JSON.stringify(manifest.version), 'import.meta.dirname': '__dirname' },
  // Turns import() into require(), because the first import() would start Node's ES module loader.
  supported: { 'dynamic-import': false },
  metafile: true,
  logLevel: 'warning',
};

const parts = sourceFiles()
  .filter((path) => path.endsWith('.worker.ts'))
  .map((path) => ({ in: path, out: basename(path, '.ts') }))
  .concat([...rareParts].map(([path, out]) => ({ in: path, out })));

/** Leaves the dispatcher's commands out of its file, and lists them as parts to build. */
const splitCommands = {
  name: 'split-commands',
  setup(bundler) {
    bundler.onResolve({ filter: /^\.\// }, ({ importer, kind, path }) => {
      if (importer !== mainPath || kind !== 'dynamic-import') return undefined;
      const out = path.replace(/^\.\/(commands\/)?|(\/command)?\.ts$/g, '');
      parts.push({ in: join('cli', path), out });
      return { path: `./${out}.js`, external: true };
    });
  },
};

const splitRareParts = {
  name: 'split-rare-parts',
  setup(bundler) {
    bundler.onResolve({ filter: /^\./ }, ({ importer, kind, path }) => {
      const out = kind === 'dynamic-import' && rareParts.get(relative(root, join(dirname(importer), path)));
      return out ? { path: `./${out}.js`, external: true } : undefined;
    });
  },
};

const page = {
  absWorkingDir: root,
  outdir: 'dist',
  entryPoints: ['main.ts', 'page.css', 'page.html', 'page.svg'].map((name) => ({
    in: join('collector', 'web', 'page', name),
    out: 'page',
  })),
  loader: { '.html': 'copy', '.svg': 'copy' },
  bundle: true,
  minify: true,
  target: 'es2023',
  metafile: true,
  logLevel: 'warning',
};

const builds = [
  await build(page),
  await build({ ...common, entryPoints: [{ in: mainPath, out: 'waxlog' }], plugins: [splitCommands, splitLibraries] }),
  await build({ ...common, entryPoints: parts, plugins: [splitRareParts, splitLibraries] }),
  await buildLibraries(),
];
writeNotices(builds);

const bundles = builds.flatMap(({ metafile }) => Object.keys(metafile.outputs).map((path) => basename(path)));
const current = [...bundles, noticesName, 'package.json'];
for (const name of readdirSync(join(root, 'dist'))) {
  if (!current.includes(name)) rmSync(join(root, 'dist', name), { recursive: true });
}
writeFileSync(join(root, 'dist', 'package.json'), '{ "type": "commonjs" }\n');
