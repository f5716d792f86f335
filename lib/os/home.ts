import { homedir } from 'node:os';
import { join, resolve } from 'node:path';

/** Where things lie in a WAXLOG_HOME. */
export interface Home {
  readonly root: string;
  /** The store. */
  readonly collector: string;
  readonly keys: string;
  readonly agent: string;
  readonly client: string;
  readonly agentSocket: string;
}

/** Every local user may write to it. */
export const systemAgentSocket = '/run/waxlog/agent.sock';

export function findHome(): Home {
  const stateHome = process.env.XDG_STATE_HOME || join(homedir(), '.local', 'state');
  return homeAt(process.env.WAXLOG_HOME || join(stateHome, 'waxlog'));
}

export function homeAt(directory: string): Home {
  const root = resolve(directory);
  return {
    root,
    collector: join(root, 'collector'),
    keys: join(root, 'keys'),
    agent: join(root, 'agent'),
    client: join(root, 'client'),
    agentSocket: join(root, 'agent', 'agent.sock'),
  };
}
