import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Writable } from 'node:stream';
import { booleanVariable, detectAppearance } from './appearance.ts';

export interface Pager {
  readonly input: Writable;
  readonly exited: Promise<void>;
}

const usualPagers = ['pager', 'less', 'more'];

/** Gives nothing where the user has turned paging off or no pager is installed. */
export async function startPager(jumpToEnd: boolean): Promise<Pager | undefined> {
  const chosen = (process.env.SYSTEMD_PAGER ?? process.env.PAGER)?.trim();
  if (chosen === '' || chosen === 'cat') return undefined;
  const secure = booleanVariable('SYSTEMD_PAGERSECURE');
  // Under sudo a pager's shell escape would hand out a root shell, and only less can be told to have none.
  const restricted = secure ?? process.env.SUDO_UID !== undefined;
  const commands = restricted ? ['less'] : [...usualPagers];
  if (chosen && (secure !== undefined || !restricted)) commands.unshift(chosen);
  for (const command of commands) {
    const [program = '', ...words] = command.split(/\s+/);
    const child = spawn(program, words, {
      stdio: ['pipe', 'inherit', 'inherit'],
      env: pagerEnvironment(jumpToEnd, restricted),
    });
    if (await once(child, 'spawn').catch(() => undefined)) return { input: child.stdin, exited: waitForPager(child) };
  }
  return undefined;
}

function pagerEnvironment(jumpToEnd: boolean, restricted: boolean): NodeJS.ProcessEnv {
  const { SYSTEMD_LESS = 'FRSXMK', SYSTEMD_LESSCHARSET, LESSCHARSET } = process.env;
  return {
    ...process.env,
    LESS: jumpToEnd ? `${SYSTEMD_LESS} +G` : SYSTEMD_LESS,
    LESSCHARSET: SYSTEMD_LESSCHARSET ?? (detectAppearance(true).utf8 ? 'utf-8' : LESSCHARSET),
    ...(restricted && { LESSSECURE: '1' }),
  };
}

/** The pager owns the terminal: Ctrl-C is for it to act on, and it must not outlive us. */
async function waitForPager(child: ChildProcess): Promise<void> {
  const leaveToPager = (): void => undefined;
  const stopPager = (): void => void child.kill();
  process.on('SIGINT', leaveToPager).on('SIGTERM', stopPager).on('exit', stopPager);
  await once(child, 'exit');
  process.off('SIGINT', leaveToPager).off('SIGTERM', stopPager).off('exit', stopPager);
}
