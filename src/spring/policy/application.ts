import type { Operation } from '../../analysis/audit/openapi.js';
import type { Change } from '../../analysis/diff/change.js';
import { diff } from '../../analysis/diff/diff.js';
import type { CompiledPolicy, Dialect } from '../../analysis/model/request-space.js';
import { type ProofResult, prove } from '../../analysis/prove.js';
import type { Finding } from '../../policy/findings.js';
import { originOf, recordOrigin } from '../../policy/positions.js';
import type { CorePolicy } from '../../policy/schema/core.js';
import { toArray } from '../../util/one-or-many.js';
import type { SpringConfiguration, SpringProject, Unread } from '../model.js';
import { analysisFindings, rowForCheck, unreadFindings } from './check.js';
import { formatPlace } from './context.js';
import { writeDraft } from './draft.js';
import { explainRequest } from './explain.js';
import { type Row, requestsIn } from './rows.js';
import { rowAt, toPolicy } from './to-policy.js';
import { distinct, type Translation, translate } from './translate.js';
import type { SharedPlaceholders } from './unread-parts.js';
import { springWarnings } from './warnings.js';
import { describeMatcher, describeRow, inSpringWords } from './wording.js';

/** Something that was not read, as the commands print it. */
export interface UnreadNote {
  readonly source: string;
  readonly what: string;
  readonly flag: string | null;
}

/** What every answer about an application comes with. */
export interface Caveats {
  readonly unread: readonly UnreadNote[];
  readonly customFilters: readonly UnreadNote[];
  /** The configurations that a profile or a property has turned off. */
  readonly inactive: readonly UnreadNote[];
}

function toNotes(all: readonly Unread[]): UnreadNote[] {
  return distinct(all).map(({ place, what, flag }) => ({ source: formatPlace(place), what, flag: flag ?? null }));
}

/** A Spring application, as the policy that Spring would enforce. The analysis answers every question about it. */
export class SpringApplication {
  readonly translation: Translation;
  readonly compiled: CompiledPolicy & { readonly dialect: Dialect };
  readonly caveats: Caveats;

  constructor(project: SpringProject, configuration: SpringConfiguration, shared?: SharedPlaceholders) {
    const translation = translate(project, configuration, shared);
    const compiled = toPolicy(translation);
    this.translation = translation;
    this.compiled = { ...compiled, dialect: dialectOf(translation, compiled) };
    this.caveats = {
      unread: toNotes(translation.unread),
      customFilters: toNotes(configuration.chains.flatMap(({ filters }) => filters)),
      inactive: toNotes(configuration.inactive),
    };
  }

  check(): Finding[] {
    const { translation } = this;
    const findings = [
      ...analysisFindings(
        translation,
        this.withRows((row) => rowForCheck(translation, row)),
      ),
      ...springWarnings(translation, this.compiled),
      ...unreadFindings(translation),
    ];
    return findings.sort((a, b) => (a.source ?? '').localeCompare(b.source ?? '', 'en', { numeric: true }));
  }

  /** Both applications must have been made with shared placeholders. */
  changesSince(older: SpringApplication): Change[] {
    return diff(older.compiled, this.compiled).map((change) => ({
      ...change,
      // A request that a filter answers does not reach the application.
      kind:
        [change.before, change.after].some(({ outcome }) => outcome === 'endpoint') && isRefusedInOne(change)
          ? 'changed'
          : change.kind,
      message: inSpringWords(change.message),
    }));
  }

  /** Runs the `tests` and proves the `invariants` of a policy file. */
  prove({ tests, invariants }: CorePolicy): ProofResult[] {
    // An invariant is about what reaches the application.
    const compiled = this.withRows((row) => (row.kind === 'endpoint' ? { ...row, access: 'denyAll' } : row));
    const normalized = toArray(invariants).map((invariant) => {
      const copy = { ...invariant, requires: this.translation.authorities.normalizeAccess(invariant.requires) };
      const origin = originOf(invariant);
      if (origin) recordOrigin(copy, origin);
      return copy;
    });
    return prove({ ...compiled, policy: { ...compiled.policy, tests, invariants: normalized } }).map((result) => ({
      ...result,
      message: result.message && inSpringWords(result.message),
    }));
  }

  draft(): string {
    return writeDraft(
      this.translation,
      this.check().some(({ severity }) => severity === 'error'),
    );
  }

  /** An OpenAPI document's paths hold the context path, which Spring's patterns leave out. */
  withoutContextPath(operation: Operation): Operation {
    const { properties } = this.translation.project;
    const names = ['server.servlet.context-path', 'server.context-path', 'spring.webflux.base-path'];
    const value = names.map((name) => properties.get(name)).find((one) => typeof one === 'string');
    const prefix = value?.replace(/\/$/, '');
    return prefix && `${operation.path}/`.startsWith(`${prefix}/`)
      ? { ...operation, path: operation.path.slice(prefix.length) || '/' }
      : operation;
  }

  private withRows(adjust: (row: Row) => Row): CompiledPolicy {
    return { ...toPolicy(this.translation, adjust), dialect: this.compiled.dialect };
  }
}

function isRefusedInOne({ before, after }: Change): boolean {
  return before.code !== null || after.code !== null;
}

function dialectOf(translation: Translation, { plan }: CompiledPolicy): Dialect {
  const ignoredEntries = translation.ignored.flatMap((row) => [...requestsIn(row).keys()]);
  return {
    explain: (request, caller) => explainRequest(translation, plan, request, caller),
    describe(path, entry) {
      const row = rowAt(translation, path);
      if (row) return describeRow(row, row.kind === 'ignored' ? ignoredEntries[path[1] as number] : entry);
      const { chain } = translation.chains[path[1] as number] ?? {};
      return chain?.match ? describeMatcher(chain.match.matcher) : 'any request';
    },
    ruleIndex(path) {
      const { rule } = rowAt(translation, path) ?? {};
      return (rule && translation.chains[path[1] as number]?.chain?.rules.indexOf(rule)) ?? null;
    },
  };
}
