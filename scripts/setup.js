// Installs the dependencies if they are missing or stale, then builds. It runs before anything is installed.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { refill, undoLinkToClone } from './global-git-install.js';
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

function install(folder, choice) {
  // Every native dependency is prebuilt, so install scripts have nothing to do. The other flags undo
  // settings that an outer `npm install --global` or `npm pack --dry-run` passes down.
  const flags = ['--ignore-scripts', '--global=false', '--dry-run=false', '--no-audit', '--no-fund'];
  const env = { ...process.env, npm_config_include: '' };
  const { status } = spawnSync('npm', ['ci', '--prefix', folder, choice, ...flags], {
    cwd: folder,
    env,
    stdio: ['ignore', 2, 2],
  });
  if (status === 0) return;
  console.error('waxlog: npm could not install the dependencies; see its message above');
  process.exit(1);
}

const globalFolder = undoLinkToClone();
if (!isInstalled()) install(root, '--include=dev');
await import('./build.js');
if (globalFolder) refill(globalFolder, install);
