// The modules of this folder are built with their packages inside, which spares users 40 MB of files that are never loaded.
export { GetObjectCommand, HeadObjectCommand, ListObjectsV2Command, S3Client } from "@aws-sdk/client-s3";
export { defaultProvider } from "@aws-sdk/credential-provider-node";
