// chdb is a whole ClickHouse engine of over 500 MB, so only the cluster's tests install it, in a folder of its own.
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { install } from './install.js';
import { root } from './sources.js';

const version = '3.4.0';
const folder = join(root, 'node_modules', '.chdb');
if (!existsSync(join(folder, 'node_modules', '.package-lock.json'))) {
  mkdirSync(folder, { recursive: true });
  install(folder, '--omit=peer', ['install', `chdb@${version}`]);
}
