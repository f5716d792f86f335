// Installs the dependencies if they are missing or stale, then builds. It runs before anything is installed.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { refill, undoLinkToClone } from './global-git-install.js';
import { install } from './install.js';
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

const globalFolder = undoLinkToClone();
if (!isInstalled()) install(root, '--include=dev');
await import('./build.js');
if (globalFolder) refill(globalFolder, install);
