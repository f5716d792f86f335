import type { Started } from './processes.ts';

export const anyHttpPort = ['--http', '127.0.0.1:0'];

export async function httpGet(daemon: Pick<Started, 'waitFor'>, path: string, init?: RequestInit) {
  const [, origin] = await daemon.waitFor(/metrics are at (\S+)\n/);
  const response = await fetch(origin + path, init);
  return { status: response.status, text: await response.text() };
}

/** Each metric's value by its name. */
export async function scrape(daemon: Pick<Started, 'waitFor'>) {
  const { text } = await httpGet(daemon, '/metrics');
  return Object.fromEntries([...text.matchAll(/^(\w+)\S* (\S+)$/gm)].map(([, name, value]) => [name, Number(value)]));
}
