// Bundles the command into dist/. Each subcommand is a chunk of its own, so `logger` never loads gRPC or LevelDB.
import { build } from 'esbuild';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { root, sourceFiles } from './sources.js';

const { version } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const workers = sourceFiles().filter((path) => path.endsWith('.worker.ts'));

const { metafile } = await build({
  absWorkingDir: root,
  entryPoints: [
    { in: 'cli/main.ts', out: 'waxlog' },
    ...workers.map((path) => ({ in: path, out: basename(path, '.ts') })),
  ],
  outdir: 'dist',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  packages: 'external',
  define: { WAXLOG_VERSION: JSON.stringify(version) },
  metafile: true,
  logLevel: 'warning',
});

const current = new Set(Object.keys(metafile.outputs).map((path) => basename(path)));
for (const name of readdirSync(join(root, 'dist'))) {
  if (!current.has(name)) rmSync(join(root, 'dist', name));
}
