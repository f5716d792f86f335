import { WaxlogError } from '../../lib/base/error.ts';
import { parseCollectorAddresses } from '../../lib/os/address.ts';
import { optionValue, optionValues, refuseOperands, usageError } from '../../lib/os/options.ts';
import { Collectors } from '../../lib/rpc/collectors.ts';
import { defaultOperatorName, enrol } from '../../lib/rpc/enrolment.ts';
import { loadIdentity, memberOf } from '../../lib/rpc/identity.ts';
import { parseToken } from '../../lib/rpc/token.ts';
import { currentContext, loginFolder } from '../client/contexts.ts';
import type { Command } from '../command.ts';

export const command: Command = {
  usage: '--collector ADDR --token TOKEN [--context CONTEXT]',
  description: "Enrol this WAXLOG_HOME as an operator's, and pin the journal's verification key.",
  options: [
    {
      name: 'collector',
      value: 'ADDR',
      help: 'The collector; repeat it for each of a cluster (default: WAXLOG_COLLECTOR)',
    },
    { name: 'token', value: 'TOKEN', help: 'A reader or admin token (default: WAXLOG_TOKEN)' },
    { name: 'context', value: 'CONTEXT', help: 'Keep the login under this name (default: the current context)' },
  ],
  examples: ['waxlog login --collector logs.example.com:7514 --token "$TOKEN"'],
  async run(parsed) {
    refuseOperands(parsed);
    const flagged = optionValues(parsed, 'collector');
    const addresses = flagged.length > 0 ? flagged : process.env.WAXLOG_COLLECTOR?.match(/\S+/g);
    const tokenText = optionValue(parsed, 'token') ?? process.env.WAXLOG_TOKEN;
    if (!addresses || !tokenText) throw usageError('both --collector and --token are needed');
    const token = parseToken(tokenText);
    if (token.role === 'agent') {
      throw new WaxlogError('usage', "this token is an agent's; make one with 'waxlog token create --role reader'");
    }
    const collectors = new Collectors(parseCollectorAddresses(addresses));
    const context = optionValue(parsed, 'context') ?? currentContext();
    const folder = loginFolder(context);
    const oldKey = loadIdentity(folder)?.verificationKey;
    const identity = await enrol({ folder, collectors, token, name: defaultOperatorName() });
    const { name, role } = memberOf(identity.certificatePem)!;
    console.log(`Logged in to ${collectors.addresses.join(', ')} as ${name}, with the role ${role}.`);
    console.log(`Pinned the verification key ${identity.verificationKey}`);
    if (oldKey && oldKey !== identity.verificationKey) console.log(`It replaces a different key, ${oldKey}`);
    if (context !== currentContext()) console.log(`Switch to it with 'waxlog context use ${context}'.`);
    return 0;
  },
};
