import { resolve } from 'node:path';
import type { InputKind } from '../kind.ts';

export const nativeKind: InputKind = {
  settings: [{ name: 'journald-socket', value: 'PATH', help: "Take journald's native protocol at this socket" }],
  configure(settings) {
    const path = settings.parsed('journald-socket', (text) => (text ? resolve(text) : undefined), 'a path');
    return path === undefined
      ? []
      : [async (intake) => (await import('./input.ts')).startNativeInput(path, intake.atMostOnce)];
  },
};
