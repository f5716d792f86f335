// Installs the dependencies if they are missing or stale, then builds. It runs before anything is installed.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './sources.js';

const readJson = (path) => JSON.parse(readFileSync(join(root, path), 'utf8'));

function isInstalled() {
  const { packages } = readJson('package-lock.json');
  const { dependencies, devDependencies } = packages[''];
  return Object.keys({ ...dependencies, ...devDependencies }).every((name) => {
    const folder = `node_modules/${name}`;
    const manifest = `${folder}/package.json`;
    return existsSync(join(root, manifest)) && readJson(manifest).version === packages[folder].version;
  });
}

if (!isInstalled()) {
  // Every native dependency is prebuilt, so install scripts have nothing to do. The other flags undo
  // settings that an outer `npm install --global` or `npm pack --dry-run` passes down.
  const flags = ['--ignore-scripts', '--include=dev', '--global=false', '--dry-run=false', '--no-audit', '--no-fund'];
  const { status } = spawnSync('npm', ['ci', '--prefix', root, ...flags], { cwd: root, stdio: ['ignore', 2, 2] });
  if (status !== 0) {
    console.error('waxlog: npm could not install the dependencies; see its message above');
    process.exit(1);
  }
}
await import('./build.js');
