import { fileVersionOf, readTextFile } from '../util/text-file.js';

/** The files of one version of a policy: the policy file, and each that a `${file:...}` names. Each is read once. */
export class PolicyFiles {
  /** Contents by path. Another process that is given these loads the same policy. */
  readonly texts: Map<string, string>;
  /** By path, the `fileVersionOf` each file just before it was read, even if the read failed. */
  readonly fileVersions = new Map<string, string>();

  constructor(texts: Iterable<readonly [string, string]> = []) {
    this.texts = new Map(texts);
  }

  read(path: string, name: string): string {
    if (!this.texts.has(path)) {
      this.fileVersions.set(path, fileVersionOf(path));
      this.texts.set(path, readTextFile(path, name));
    }
    return this.texts.get(path) as string;
  }
}
