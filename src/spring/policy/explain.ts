import type { GateRequest } from '../../contracts/request-view.js';
import type { AssumeMatch } from '../../match/matcher.js';
import { type Caller, type Explanation, type ExplanationStep, explain } from '../../pipeline/explain.js';
import type { Plan } from '../../pipeline/plan.js';
import type { Unread } from '../model.js';
import { formatPlace } from './context.js';
import { firewallVerdict, normalizeTarget } from './firewall.js';
import type { ChainRows, Row } from './rows.js';
import { distinct, type Translation } from './translate.js';
import { isOlder, type Version } from './unread-parts.js';
import { describeRow, describeUnread } from './wording.js';

const MAX_RUNS = 2000;

/** One dry run, under one set of answers from the unread matchers. */
interface Run {
  readonly explanation: Explanation;
  readonly chain: ChainRows | undefined;
  readonly row: Row | undefined;
  /** The placeholders that were asked, in order, with the answer that each was given. */
  readonly answers: ReadonlyMap<object, boolean>;
}

/** What becomes of the request. Runs that agree on it need no unread part to be answered. */
function fateOf({ explanation: { outcome }, row }: Run): string {
  if (row?.kind === 'endpoint') return 'endpoint';
  return outcome === 'ignore' ? 'allow' : outcome === 'challenge' ? 'deny' : outcome;
}

/** Runs the real decision function under every answer that the unread matchers on the request's way could give. */
export function explainRequest(translation: Translation, plan: Plan, given: GateRequest, who?: Caller): Explanation {
  const { parts } = translation;
  const request = { ...given, url: normalizeTarget(given.url) };
  const caller = who && translation.authorities.normalizeCaller(who);
  const pending: Map<object, boolean>[] = [new Map()];
  const runs: Run[] = [];
  for (let next = pending.shift(); next && runs.length < MAX_RUNS; next = pending.shift())
    runs.push(dryRun(translation, plan, request, caller, next, (other) => pending.push(other)));
  const usual = runs[0] as Run;
  const firewall = firewallVerdict(translation, request, usual.explanation);
  if (firewall === 'refused') return refusedByFirewall(usual.explanation);
  const differing = runs.filter((run) => fateOf(run) !== fateOf(usual) || fateOf(run) === 'depends');
  if (firewall === 'passed' && differing.length === 0 && pending.length === 0)
    return present(runs.find(({ chain }) => chain?.chain) ?? runs.find(({ chain }) => chain) ?? usual);

  const causes: Unread[] = firewall === 'passed' ? [] : [firewall];
  for (const run of differing) {
    if (fateOf(run) === 'depends') causes.push(...parts.within(run.row?.access));
    causes.push(...parts.within([...run.answers].findLast(([, answer]) => answer)));
  }
  const shown = present(fateOf(usual) === 'depends' ? usual : (differing[0] ?? usual));
  const reason = `it rests on ${distinct(causes).map(describeUnread).join(', and on ') || 'too much that was not read'}`;
  return { ...shown, outcome: 'depends', status: null, code: null, reason };
}

/** A placeholder that `fixed` does not list answers false, and `branch` is told of the run in which it answers true. */
function dryRun(
  translation: Translation,
  plan: Plan,
  request: GateRequest,
  caller: Caller | undefined,
  fixed: ReadonlyMap<object, boolean>,
  branch: (answers: Map<object, boolean>) => void,
): Run {
  const { meanings } = translation.parts;
  const answers = new Map(fixed);
  const query = /\?(.*)/s.exec(request.url)?.[1];
  const impliedByVersion = (limit: Version): boolean | undefined => {
    for (const [other, isBefore] of answers) {
      const meaning = meanings.get(other);
      if (meaning?.kind === 'version' && isOlder(meaning.limit, limit) === isBefore) return isBefore;
    }
    return undefined;
  };
  const assume: AssumeMatch = (asked, reading) => {
    const test = 'test' in asked ? (asked.test as object) : asked;
    const meaning = meanings.get(test);
    if (meaning?.kind === 'query') return meaning.holds(reading.path, query);
    const known = answers.get(test) ?? (meaning?.kind === 'version' ? impliedByVersion(meaning.limit) : undefined);
    if (known !== undefined) return known;
    branch(new Map(answers).set(test, true));
    answers.set(test, false);
    return false;
  };
  const explanation = explain(plan, request, caller, { assume });
  const chain = translation.chains.find(({ name }) => name === explanation.chain);
  // One line may hold several calls, and the source does not say which of them took the request.
  const atLine = translation.ignored.filter(({ place }) => formatPlace(place) === explanation.source);
  const row =
    explanation.outcome === 'ignore'
      ? atLine[0] && { ...atLine[0], alternatives: atLine.flatMap(({ alternatives }) => alternatives) }
      : chain?.rows[explanation.rule ?? -1];
  return { explanation, chain, row, answers };
}

function refusedByFirewall({ reason, ...explanation }: Explanation): Explanation {
  return {
    ...explanation,
    outcome: 'invalid',
    status: 400,
    code: explanation.outcome === 'invalid' ? explanation.code : 'bad_request',
    chain: null,
    rule: null,
    source: null,
    mechanisms: [],
    reason: `Spring's firewall refuses ${explanation.outcome === 'invalid' ? `it. ${reason}` : 'its method, or an escape in its path'}`,
    steps: [],
  };
}

/** A run in Spring's terms: rules are counted as the chain declares them, and what Spring adds is no rule. */
function present({ explanation, chain, row }: Run): Explanation {
  const steps: ExplanationStep[] = [];
  const declared = chain?.chain;
  const index = row?.rule && declared ? declared.rules.indexOf(row.rule) : null;
  if (declared) steps.push({ stage: 'chain', text: chain.name, source: formatPlace(chain.place) });
  if (row) {
    const stage = row.kind === 'ignored' ? 'ignore' : 'rule';
    const text = `${index === null ? '' : `${index}: `}${describeRow(row)}`;
    steps.push({ stage, text, source: formatPlace(row.place) });
  }
  const isEndpoint = row?.kind === 'endpoint';
  const reason =
    explanation.code === 'no_rule'
      ? `no rule of chain ${chain?.name} matches, so Spring refuses it`
      : explanation.reason;
  return {
    ...explanation,
    outcome: isEndpoint
      ? 'endpoint'
      : declared?.isUnfiltered && explanation.outcome === 'allow'
        ? 'ignore'
        : explanation.outcome,
    chain: declared ? explanation.chain : null,
    rule: index,
    mechanisms: declared?.logins.map(({ kind }) => kind).filter((kind) => kind !== 'logout') ?? [],
    reason: isEndpoint ? `${row.label} answers it, before any rule` : reason,
    steps,
  };
}
