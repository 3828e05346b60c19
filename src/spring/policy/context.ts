import type { Place, SpringProject } from '../model.js';
import type { UnreadParts } from './unread-parts.js';

/** What the meaning of a matcher or an access depends on. */
export interface Context {
  readonly project: SpringProject;
  readonly parts: UnreadParts;
  /** The call or element that is being translated. */
  readonly place: Place;
  readonly isReactive: boolean;
}

export function isXml({ file }: Place): boolean {
  return /\.xml$/i.test(file);
}

export function formatPlace({ file, line }: Place): string {
  return `${file}:${line}`;
}
