import type { ExampleRequest } from '../../policy/findings.js';
import { audienceOf, describeCaller, describeRequest } from '../describe.js';
import type { RuleEntry } from '../model/chain-model.js';
import { isAdmitted, replay } from '../model/examples.js';
import type { FirstMatch } from '../model/first-matches.js';
import type { PolicyModel } from '../model/policy-model.js';
import type { Witness } from '../solver/logic.js';

/** An example of the harm that a finding does, confirmed by the real decision function. */
export interface Consequence {
  readonly example: ExampleRequest;
  readonly sentence: string;
}

/** Finds a caller whom the first match admits, though the `intended` rule would refuse them. */
export function wronglyAdmitted(
  model: PolicyModel,
  firstMatch: Omit<FirstMatch, 'witness'>,
  intended: RuleEntry,
): Consequence | undefined {
  const witness = firstMatch.where(
    [firstMatch.entry.admits(), model.space.logic.not(intended.admits())],
    [model.passesGate(firstMatch.entry.clause)],
  );
  if (witness === undefined) return undefined;
  const { example, as, result } = replay(model, witness);
  const who = firstMatch.entry.access === 'permitAll' ? 'anyone' : describeCaller(as);
  const intent =
    intended.access === 'denyAll' ? 'though this rule denies it to all' : `not only to ${audienceOf(intended.access)}`;
  if (!isAdmitted(result)) return decidedElsewhere(model, witness);
  return { example, sentence: `${describeRequest(example)} is open to ${who}, ${intent}.` };
}

/** Finds a caller whom the first match refuses, though the `intended` rule would admit them. */
export function wronglyRefused(
  model: PolicyModel,
  firstMatch: FirstMatch,
  intended: RuleEntry,
): Consequence | undefined {
  const witness = firstMatch.where([intended.admits(), model.space.logic.not(firstMatch.entry.admits())]);
  if (witness === undefined) return undefined;
  const { example, as, result } = replay(model, witness);
  if (result.code === null) return decidedElsewhere(model, witness);
  return {
    example,
    sentence: `${describeRequest(example)} is refused to ${describeCaller(as)}, whom this rule admits.`,
  };
}

export function decidedElsewhere(model: PolicyModel, witness: Witness): Consequence {
  const { example, result } = replay(model, witness);
  const { outcome, chain, rule, code, source } = result;
  if (model.compiled.dialect && outcome !== 'ignore' && code !== 'no_rule') {
    const decider = outcome === 'depends' ? 'something that was not read' : source;
    return { example, sentence: `${describeRequest(example)} is decided by ${decider}.` };
  }
  const outcomeText =
    outcome === 'ignore'
      ? 'is ignored'
      : rule === null
        ? `is refused with ${code}`
        : `is decided by rule ${rule} of chain ${chain}`;
  return { example, sentence: `${describeRequest(example)} ${outcomeText}.` };
}
