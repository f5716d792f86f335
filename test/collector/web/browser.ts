import { execFileSync } from 'node:child_process';
import { chromium } from 'playwright-core';

/** Chromium from PATH, kept from calling its makers. */
export function launchBrowser() {
  return chromium.launch({
    executablePath: execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim(),
    args: [
      ...'gpu quic background-networking component-update sync'.split(' ').map((name) => `--disable-${name}`),
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
    ],
  });
}
