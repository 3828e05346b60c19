import type { Example } from '../../policy/findings.js';
import { audienceOf, describeCaller, describeRequest } from '../describe.js';
import type { Entry } from '../model/area.js';
import { getsIn, replay } from '../model/examples.js';
import type { FirstMatch } from '../model/first-matches.js';
import type { Model } from '../model/model.js';
import type { Witness } from '../solver/logic.js';

/** What goes wrong for whom, as the real decision function confirms it. */
export interface Consequence {
  readonly example: Example;
  readonly sentence: string;
}

/** A caller whom the taker lets in, though `meant` would not. */
export function opening(model: Model, taker: Omit<FirstMatch, 'witness'>, meant: Entry): Consequence | undefined {
  const witness = taker.where(
    [taker.entry.admits(), model.space.logic.not(meant.admits())],
    [model.passes(taker.entry.clause)],
  );
  if (witness === undefined) return undefined;
  const { example, as, result } = replay(model, witness);
  const who = taker.entry.access === 'permitAll' ? 'anyone' : describeCaller(as);
  const intent =
    meant.access === 'denyAll' ? 'though this rule denies it to all' : `not only to ${audienceOf(meant.access)}`;
  if (!getsIn(result)) return decidedElsewhere(model, witness);
  return { example, sentence: `${describeRequest(example)} is open to ${who}, ${intent}.` };
}

/** A caller whom the taker refuses, though `meant` would let them in. */
export function closing(model: Model, taker: FirstMatch, meant: Entry): Consequence | undefined {
  const witness = taker.where([meant.admits(), model.space.logic.not(taker.entry.admits())]);
  if (witness === undefined) return undefined;
  const { example, as, result } = replay(model, witness);
  if (result.code === null) return decidedElsewhere(model, witness);
  return {
    example,
    sentence: `${describeRequest(example)} is refused to ${describeCaller(as)}, whom this rule admits.`,
  };
}

export function decidedElsewhere(model: Model, witness: Witness): Consequence {
  const { example, result } = replay(model, witness);
  const { outcome, chain, rule, code } = result;
  const fate =
    outcome === 'ignore'
      ? 'is ignored'
      : rule === null
        ? `is refused with ${code}`
        : `is decided by rule ${rule} of chain ${chain}`;
  return { example, sentence: `${describeRequest(example)} ${fate}.` };
}
