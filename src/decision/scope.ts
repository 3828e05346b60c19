import type { Matcher } from '../match/matcher.js';
import type { Sensitivity } from '../match/readings.js';
import { type MatchTable, matchSet } from '../match/table.js';
import type { RequestView } from './request-view.js';

/** The requests to which a filter or a setting applies. */
export class Scope {
  readonly only: MatchTable<true> | undefined;
  readonly except: MatchTable<true> | undefined;

  constructor({ only, except }: { readonly only?: Matcher; readonly except?: Matcher }, sensitivity: Sensitivity) {
    this.only = only === undefined ? undefined : matchSet(only, sensitivity);
    this.except = except === undefined ? undefined : matchSet(except, sensitivity);
  }

  /** A request is out of scope only if every reading leaves it out. */
  covers(request: RequestView): boolean {
    const { only, except } = this;
    if (!only && !except) return true;
    return request.readings.some(
      (reading) => (!only || only.find(request, reading)) && !except?.find(request, reading),
    );
  }
}
