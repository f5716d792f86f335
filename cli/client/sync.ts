import { existsSync } from 'node:fs';
import { askAgent, connectToAgent } from '../../agent/local/connect.ts';
import { findHome } from '../../lib/os/home.ts';
import { loginFolder } from './contexts.ts';

/** Resolves when all that the local agent has accepted is stored and sealed. */
export async function syncJournal(): Promise<void> {
  const home = findHome();
  const agent = await connectToAgent().catch((error: unknown) => {
    // An operator's machine has no agent. An agent that is down may hold entries, so that is an error.
    if (existsSync(home.agent) || !existsSync(loginFolder())) throw error;
  });
  if (agent) await askAgent(agent.socket, { kind: 'sync' });
  else await (await import('./upkeep.ts')).sealNow();
}
