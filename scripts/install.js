import { spawnSync } from 'node:child_process';

/** Runs `npm ci` or `npm install` in a folder, or exits. */
export function install(folder, choice, words = ['ci']) {
  // Every native dependency is prebuilt, so install scripts have nothing to do. The other flags undo
  // settings that an outer `npm install --global` or `npm pack --dry-run` passes down.
  const flags = ['--ignore-scripts', '--global=false', '--dry-run=false', '--no-audit', '--no-fund'];
  const env = { ...process.env, npm_config_include: '' };
  const { status } = spawnSync('npm', [...words, '--prefix', folder, choice, ...flags], {
    cwd: folder,
    env,
    stdio: ['ignore', 2, 2],
  });
  if (status === 0) return;
  console.error('waxlog: npm could not install the dependencies; see its message above');
  process.exit(1);
}
