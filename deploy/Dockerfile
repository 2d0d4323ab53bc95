# The context is a directory with static Linux builds of both programs. In an archive:
#
#   docker build -t tandem -f deploy/Dockerfile bin
#
# BUILD labels the images of both stages, so that one build's can be pruned.

# There is no mkdir here, and only COPY can give a directory an owner.
FROM scratch AS empty
ARG BUILD
LABEL tandem.build=$BUILD
WORKDIR /empty

FROM scratch
ARG BUILD
LABEL tandem.build=$BUILD
# A new volume takes the owner of the directory that it covers.
COPY --from=empty --chown=65532:65532 /empty /data
COPY --from=empty --chown=65532:65532 /empty /secure
COPY tandem kvclient /bin/
USER 65532:65532
ENV TANDEM_DIR=/data
# "No such file" here means that the programs were built without CGO_ENABLED=0.
RUN ["/bin/tandem", "--version"]
ENTRYPOINT ["/bin/tandem"]
