import { fileVersionOf, readTextFile } from '../util/text-file.js';

/** The files of one version of a policy: its own, and those of its `${file:...}`. Each is read once. */
export class PolicyFiles {
  /** By path. Given to another process, they make the same policy there. */
  readonly texts: Map<string, string>;
  /** How each was just before it was read, or could not be. */
  readonly stamps = new Map<string, string>();

  constructor(texts: Iterable<readonly [string, string]> = []) {
    this.texts = new Map(texts);
  }

  read(path: string, name: string): string {
    if (!this.texts.has(path)) {
      this.stamps.set(path, fileVersionOf(path));
      this.texts.set(path, readTextFile(path, name));
    }
    return this.texts.get(path) as string;
  }
}
