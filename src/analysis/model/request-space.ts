import type { GateRequest } from '../../contracts/request-view.js';
import { ODDITIES, type Oddity } from '../../match/firewall.js';
import type { Caller, Explanation } from '../../pipeline/explain.js';
import type { Plan } from '../../pipeline/plan.js';
import type { PolicyPath } from '../../policy/findings.js';
import type { CorePolicy } from '../../policy/schema/core.js';
import { fingerprint, SettingsReader } from '../keys/settings.js';
import { Budget } from '../solver/budget.js';
import { Logic } from '../solver/logic.js';
import { Solver } from '../solver/solver.js';
import { Callers } from './callers.js';
import { Requests } from './requests.js';
import { Unknowns } from './unknowns.js';

type Section = Readonly<Record<string, Readonly<Record<string, unknown>>>> | undefined;

/** For a policy that was made from another product's rules: its answers and its entries in that product's terms. */
export interface Dialect {
  /** Says `depends` only if the policy's functions, which it never calls, could change the outcome. */
  explain(request: GateRequest, caller?: Caller): Explanation;
  /** A chain's matcher, a rule or an entry of `ignore`. `entry` picks one entry of a rule's `match`. */
  describe(path: PolicyPath, entry?: number): string;
  /** The rule's index as it was declared. Null for one that the translation added. */
  ruleIndex(path: PolicyPath): number | null;
}

/** A policy to analyse, with the plan that the gate would run. */
export interface CompiledPolicy {
  readonly policy: CorePolicy & {
    readonly mechanisms?: Section;
    readonly directories?: Section;
    readonly filters?: Section;
    readonly lists?: Section;
  };
  readonly plan: Plan;
  readonly dialect?: Dialect;
}

/** The oddities that a reading of some request may hold. Decoding twice can bring out any. */
export function odditiesOf({ plan }: CompiledPolicy): Set<Oddity> {
  const allowed = plan.firewall.relaxations.flatMap(({ allow }) => allow);
  return new Set(allowed.includes('doubleEncoding') ? ODDITIES : allowed);
}

/** The variables that describe any request and caller, with their solver. Two policies that are compared share one space. */
export class RequestSpace {
  readonly logic: Logic;
  readonly solver: Solver;
  readonly oddities: ReadonlySet<Oddity>;
  readonly unknowns: Unknowns;
  readonly settings: SettingsReader;
  readonly requests: Requests;
  readonly callers: Callers;

  /** Without `readsExpressions`, even an expression on the principal may admit the anonymous. */
  constructor(policies: readonly CompiledPolicy[], { readsExpressions = true } = {}) {
    this.logic = new Logic(new Budget(policies.reduce((sum, { plan }) => sum + plan.chains.rows.length, 0)));
    this.solver = new Solver(this.logic);
    this.oddities = new Set(policies.flatMap((compiled) => [...odditiesOf(compiled)]));
    this.unknowns = new Unknowns(this.logic, policies.length > 1, policies[0]?.dialect !== undefined);
    this.settings = new SettingsReader(this.unknowns.compares, (thing) => this.unknowns.idOf(thing));
    for (const { policy, plan } of policies) {
      // Read now, so that a file which only one of two checkouts has stands for both.
      for (const name of Object.keys(policy.directories ?? {})) this.settings.htpasswdUsers(policy, name);
      for (const [name, list] of plan.lists)
        this.unknowns.listSources.set(list, fingerprint(this.settings.ofPart(policy, 'lists', name), 'unknown'));
    }
    this.requests = new Requests(this.logic, this.unknowns, this.oddities);
    this.callers = new Callers(this.logic, this.requests, this.unknowns, readsExpressions);
  }
}
