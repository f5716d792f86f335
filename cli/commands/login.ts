import { formatAddress, parseAddress } from '../../platform/address.ts';
import { defaultOperatorName, enrol } from '../../platform/enrolment.ts';
import { loadIdentity, memberOf } from '../../platform/identity.ts';
import { WaxlogError } from '../../proto/error.ts';
import { parseToken } from '../../proto/token.ts';
import { currentContext, loginFolder } from '../client/contexts.ts';
import type { Command } from '../command.ts';
import { optionValue, refuseOperands, usageError } from '../options.ts';

export const command: Command = {
  usage: '--collector ADDR --token TOKEN [--context CONTEXT]',
  description: "Enrol this WAXLOG_HOME as an operator's, and pin the journal's verification key.",
  options: [
    { name: 'collector', value: 'ADDR', help: 'The collector (default: WAXLOG_COLLECTOR)' },
    { name: 'token', value: 'TOKEN', help: 'A reader or admin token (default: WAXLOG_TOKEN)' },
    { name: 'context', value: 'CONTEXT', help: 'Keep the login under this name (default: the current context)' },
  ],
  examples: ['waxlog login --collector logs.example.com:7514 --token "$TOKEN"'],
  async run(parsed) {
    refuseOperands(parsed);
    const address = optionValue(parsed, 'collector') ?? process.env.WAXLOG_COLLECTOR;
    const tokenText = optionValue(parsed, 'token') ?? process.env.WAXLOG_TOKEN;
    if (!address || !tokenText) throw usageError('both --collector and --token are needed');
    const token = parseToken(tokenText);
    if (token.role === 'agent') {
      throw new WaxlogError('usage', "this token is an agent's; make one with 'waxlog token create --role reader'");
    }
    const collectorAddress = formatAddress(parseAddress(address));
    const context = optionValue(parsed, 'context') ?? currentContext();
    const folder = loginFolder(context);
    const oldKey = (await loadIdentity(folder))?.verificationKey;
    const identity = await enrol({ folder, collectorAddress, token, name: defaultOperatorName() });
    const { name, role } = memberOf(identity.certificatePem)!;
    console.log(`Logged in to ${collectorAddress} as ${name}, with the role ${role}.`);
    console.log(`Pinned the verification key ${identity.verificationKey}`);
    if (oldKey && oldKey !== identity.verificationKey) console.log(`It replaces a different key, ${oldKey}`);
    if (context !== currentContext()) console.log(`Switch to it with 'waxlog context use ${context}'.`);
    return 0;
  },
};
