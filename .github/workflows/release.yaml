# Publishes the image, the chart and the wheel for a tag such as v0.1.0, which must match pyproject.toml.
name: Release
on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0  # the upgrade test installs an earlier commit
          persist-credentials: false
      - uses: actions/setup-python@v6
        with: {python-version: "3.11"}
      - uses: actions/setup-go@v6
        with:
          go-version-file: hack/control-plane/go.mod
          cache: false
      - name: Check the tag
        run: |
          version=$(python -c 'import tomllib; print(tomllib.load(open("pyproject.toml", "rb"))["project"]["version"])')
          if [ "v$version" != "$GITHUB_REF_NAME" ]; then
            echo "::error::pyproject.toml has version $version"
            exit 1
          fi
      - run: make test

  publish:
    needs: test
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    permissions:
      contents: write
      packages: write
    steps:
      - uses: actions/checkout@v5
        with: {persist-credentials: false}
      - uses: actions/setup-python@v6
        with: {python-version: "3.11"}
      - uses: azure/setup-helm@v4
        with: {version: v4.3.2}
      - uses: docker/setup-qemu-action@v3
      - uses: docker/setup-buildx-action@v3
      - name: Name the image
        run: |
          echo "IMAGE=ghcr.io/${GITHUB_REPOSITORY,,}" >> "$GITHUB_ENV"
          echo "VERSION=${GITHUB_REF_NAME#v}" >> "$GITHUB_ENV"
      - name: Build the wheel and the chart, both naming that image
        run: |
          sed -i "s|image: pattern-vne:.*|image: $IMAGE:$VERSION|" manifests/operator.yaml manifests/planner.yaml
          sed -i "s|repository: pattern-vne$|repository: $IMAGE|" charts/pattern-vne/values.yaml
          pipx run build
          helm package charts/pattern-vne --destination chart
      - uses: docker/login-action@v3
        with:
          registry: ghcr.io
          username: ${{ github.actor }}
          password: ${{ github.token }}
      - uses: docker/build-push-action@v6
        with:
          context: .
          platforms: linux/amd64,linux/arm64
          tags: ${{ env.IMAGE }}:${{ env.VERSION }}
          push: true
      - name: Publish the chart, and attach it and the wheel to the release
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          helm registry login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<< "$GH_TOKEN"
          helm push chart/*.tgz "oci://ghcr.io/${GITHUB_REPOSITORY_OWNER,,}/charts"
          gh release create "$GITHUB_REF_NAME" dist/* chart/*.tgz --verify-tag --generate-notes
