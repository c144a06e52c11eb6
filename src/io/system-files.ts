const SYSTEM_FILE =
  /^\._|^\.nfs[0-9a-f]+$|^(\.(DS_Store|localized|directory|gitkeep|Spotlight-V100|Trashes|fseventsd|TemporaryItems)|__MACOSX|(eh)?thumbs\.db|desktop\.ini|Icon\r|@eaDir|\$RECYCLE\.BIN|System Volume Information|lost\+found)$|[:\uf03a]Zone\.Identifier$/i;

/** Whether a name is one that operating systems and file servers leave in folders unasked. */
export const isSystemFile = (name: string) => SYSTEM_FILE.test(name);
