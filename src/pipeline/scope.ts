import type { RequestView } from '../contracts/request-view.js';
import type { Matcher } from '../match/matcher.js';
import { type MatchContext, type MatchTable, matchSet } from '../match/table.js';

/** The requests to which a filter or a setting applies. */
export class Scope {
  readonly only: MatchTable<true> | undefined;
  readonly except: MatchTable<true> | undefined;

  constructor({ only, except }: { readonly only?: Matcher; readonly except?: Matcher }, context: MatchContext) {
    this.only = only === undefined ? undefined : matchSet(only, context);
    this.except = except === undefined ? undefined : matchSet(except, context);
  }

  /** A request is in scope if any one of its readings is, so that another spelling cannot bypass a filter. */
  covers(request: RequestView): boolean {
    const { only, except } = this;
    if (!only && !except) return true;
    return request.readings.some(
      (reading) => (!only || only.find(request, reading)) && !except?.find(request, reading),
    );
  }
}
